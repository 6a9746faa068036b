// Package locate decides when to report our location, and what to say (TS 24.379
// clause 13). It is pure: a time is a duration since any start, never negative.
//
// A trigger compares where we are with where we were at the last report. So one
// that fires during the minimum interval is reported only if it is still true
// when that ends, and each report resets them all.
package locate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/location"
)

// MaxRequests bounds the requests that await their report.
const MaxRequests = 16

const (
	leastInterval   = time.Second // whatever the server says
	firstRetry      = time.Second
	maxRetry        = 5 * time.Minute
	requestAttempts = 6
)

// ErrBusy is wrapped by the error for a request past MaxRequests.
var ErrBusy = errors.New("too many location requests are waiting")

// Machine is one user's location reporting. Its zero value is ready for use.
// After any other call, and at Deadline, the owner calls Due.
type Machine struct {
	stored   Stored
	triggers []trigger

	position view
	reported view                  // at the last report or configuration
	untold   [location.Scales]bool // unknown at the last report, and so left out
	owed     []location.Trigger    // fired, wherever we go next
	requests []request
	flight   *flight

	quietUntil  time.Duration // the end of the minimum interval
	periodStart time.Duration
	retryAt     time.Duration
	backOff     time.Duration
}

type request struct {
	server   mcptt.URI
	id       string
	failures int
}

// flight is the report that awaits its outcome.
type flight struct {
	sent     time.Duration
	position view
	fired    []trigger
	answers  bool // the first request
	resets   bool // it goes to the server that set the triggers
}

// Request asks for a report regardless of the minimum interval. With no server
// it goes to the configuration's. An error changes nothing.
func (m *Machine) Request(now time.Duration, server mcptt.URI, id string) error {
	server = cmp.Or(server, m.stored.Server)
	if server == "" {
		return errors.New("location request: no P-Asserted-Identity or configuration names a server to report to")
	}
	if len(m.requests) == MaxRequests {
		return fmt.Errorf("%w: the limit is %d", ErrBusy, MaxRequests)
	}
	m.requests = append(m.requests, request{server: server, id: id})
	m.retryAt = min(m.retryAt, now)
	return nil
}

// Observe takes the whole of the present position.
func (m *Machine) Observe(p Position) {
	m.position = p.view()
	m.reported = m.reported.or(m.position) // Learning where we are is no move.
}

// NeedsPosition reports whether the modem must keep the position up to date.
func (m *Machine) NeedsPosition() bool {
	w := m.wanted()
	return slices.ContainsFunc(m.triggers, func(t trigger) bool {
		if t.Kind == location.Periodic || t.Kind == location.Configured {
			return (w.Cell || w.ServiceArea || w.MBSFNArea) && (t.Kind == location.Periodic || m.holds(t))
		}
		return true
	})
}

// Deadline gives the time from which Due has a report, if nothing else happens.
// It may be past, so an owner who cannot send does not wait for it.
func (m *Machine) Deadline() (at time.Duration, ok bool) {
	if m.flight != nil {
		return 0, false
	}
	if len(m.requests) > 0 {
		return m.retryAt, true
	}
	for _, t := range m.triggers {
		if from, fires := m.firesAt(t); fires && (!ok || from < at) {
			at, ok = from, true
		}
	}
	return max(at, m.quietUntil, m.retryAt), ok
}

func (m *Machine) firesAt(t trigger) (time.Duration, bool) {
	if m.holds(t) {
		return 0, true
	}
	return m.periodStart + t.Period, t.Kind == location.Periodic
}

func (m *Machine) holds(t trigger) bool {
	regained := t.Kind == location.AnyChange && m.untold[t.Scale] && len(m.position[t.Scale]) > 0
	return regained || moved(t.Condition, m.reported, m.position) || slices.Contains(m.owed, t.Trigger)
}

// Due gives the report to send now, if any. There is no other until Done.
func (m *Machine) Due(now time.Duration) (server mcptt.URI, r location.Report, ok bool) {
	if at, ok := m.Deadline(); !ok || now < at {
		return "", r, false
	}
	server = m.stored.Server
	f := &flight{sent: now, position: m.position, answers: len(m.requests) > 0}
	if f.answers {
		server, r.ID = m.requests[0].server, m.requests[0].id
	}
	f.resets = server.Same(m.stored.Server)
	for _, t := range m.triggers {
		if from, fires := m.firesAt(t); fires && from <= now && f.resets {
			f.fired = append(f.fired, t)
			if t.ID != "" && !slices.Contains(r.Triggers, t.ID) {
				r.Triggers = append(r.Triggers, t.ID)
			}
		}
	}
	place := func(wanted bool, scale location.Scale) location.Place {
		if !wanted {
			return ""
		}
		return choose(scale, f.fired, m.reported, m.position)
	}
	w := m.wanted()
	r.Cell = place(w.Cell, location.Cell)
	r.ServiceArea = place(w.ServiceArea, location.ServiceArea)
	r.MBSFNArea = place(w.MBSFNArea, location.MBSFNArea)
	m.flight = f
	return server, r, true
}

// Done gives the outcome of the report from Due.
func (m *Machine) Done(now time.Duration, ok bool) {
	f := m.flight
	if m.flight = nil; f == nil {
		return
	}
	if f.answers {
		if m.requests[0].failures++; ok || m.requests[0].failures == requestAttempts {
			m.requests = m.requests[1:]
		}
	}
	if ok {
		m.delivered(now, f)
	} else {
		m.failed(now, f)
	}
}

func (m *Machine) delivered(now time.Duration, f *flight) {
	m.backOff, m.retryAt = 0, 0
	if !f.resets {
		return
	}
	m.reported = f.position.or(m.reported)
	for scale, places := range f.position {
		m.untold[scale] = places == nil
	}
	m.periodStart, m.quietUntil = max(m.periodStart, f.sent), now+m.minInterval()
	m.owed = slices.DeleteFunc(m.owed, func(owed location.Trigger) bool {
		return slices.ContainsFunc(f.fired, func(t trigger) bool { return t.Trigger == owed })
	})
}

// failed keeps the report's triggers fired. It may have arrived after all, so
// the server must hear from us even if we go back to where we were.
func (m *Machine) failed(now time.Duration, f *flight) {
	m.backOff = min(max(2*m.backOff, firstRetry), maxRetry)
	m.retryAt = now + m.backOff
	for _, t := range f.fired {
		if !slices.Contains(m.owed, t.Trigger) {
			m.owed = append(m.owed, t.Trigger)
		}
	}
}

func (m *Machine) minInterval() time.Duration {
	return max(m.stored.Configuration.MinInterval, leastInterval)
}

// wanted is all that we can tell, unless the server has said otherwise.
func (m *Machine) wanted() location.Wanted {
	if w := m.stored.Configuration.Wanted; w != nil {
		return *w
	}
	return location.Wanted{Cell: true, ServiceArea: true, MBSFNArea: true}
}
