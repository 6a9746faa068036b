package at

import (
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
)

const (
	maxBearers  = 256  // asked for at once
	maxServices = 3480 // in a list: 8 areas of 15 PMCHs with 29 sessions each (TS 36.331)
)

type phase uint8

const (
	queued   phase = iota // not yet sent to the modem
	starting              // sent; the outcome is open
	active
)

// bearer is a TMGI that the owner has asked for and has not been told is lost.
type bearer struct {
	modem.Activation
	phase    phase
	deadline time.Time // for the outcome, while starting
	settled  bool      // was active before the latest command went out
}

// release is a TMGI that the modem must be told to stop.
type release struct {
	tmgi modem.TMGI
	err  error // valid once done is closed
	done chan struct{}
}

// source says how a list reached us.
type source uint8

const (
	volunteered source = iota
	requested
)

// knows reports whether a list can speak of b. A reply may have been composed
// before an activation that overtook it on the wire.
func (s source) knows(b *bearer) bool { return s == volunteered || b.settled }

func (t *tracker) find(tmgi modem.TMGI) *bearer {
	if i := slices.IndexFunc(t.bearers, func(b *bearer) bool { return b.TMGI == tmgi }); i >= 0 {
		return t.bearers[i]
	}
	return nil
}

func (t *tracker) isIn(p phase, tmgi modem.TMGI) bool {
	b := t.find(tmgi)
	return b != nil && b.phase == p
}

func (t *tracker) request(a modem.Activation) error {
	switch b := t.find(a.TMGI); {
	case b == nil && len(t.bearers) == maxBearers:
		return modem.ErrLimit
	case b == nil:
		a.Areas, a.Frequencies = slices.Clone(a.Areas), slices.Clone(a.Frequencies)
		t.bearers = append(t.bearers, &bearer{Activation: a})
	case b.phase == active:
		t.emit(modem.Activated{TMGI: a.TMGI})
	}
	return nil
}

// nextQueued gives the bearer to start next, live calls first, or nil.
func (t *tracker) nextQueued() (next *bearer) {
	for _, b := range t.bearers {
		if b.phase == queued && (next == nil || b.LiveCall && !next.LiveCall) {
			next = b
		}
	}
	return next
}

func (t *tracker) forget(tmgi modem.TMGI) {
	t.bearers = slices.DeleteFunc(t.bearers, func(b *bearer) bool { return b.TMGI == tmgi })
}

func (t *tracker) release(tmgi modem.TMGI) *release {
	if i := slices.IndexFunc(t.releases, func(r *release) bool { return r.tmgi == tmgi }); i >= 0 {
		return t.releases[i]
	}
	r := &release{tmgi: tmgi, done: make(chan struct{})}
	t.releases = append(t.releases, r)
	return r
}

// started takes the modem's word that it receives a TMGI. One that nobody wants
// is a leftover, came too late, or has resumed by itself.
func (t *tracker) started(tmgi modem.TMGI) {
	switch b := t.find(tmgi); {
	case b == nil && len(t.releases) < maxBearers:
		t.release(tmgi)
	case b != nil && b.phase == starting:
		b.phase = active
		t.emit(modem.Activated{TMGI: tmgi})
	}
}

// refused ends a bearer that the modem does not hold.
func (t *tracker) refused(tmgi modem.TMGI, cause error) {
	if b := t.find(tmgi); b != nil && b.phase != queued {
		t.forget(tmgi)
		t.emit(modem.Lost{TMGI: tmgi, Cause: cause})
	}
}

// lose ends a bearer that the modem may still hold, so that it cannot come back unasked.
func (t *tracker) lose(tmgi modem.TMGI, cause error) {
	if b := t.find(tmgi); b != nil && b.phase != queued {
		t.release(tmgi)
		t.refused(tmgi, cause)
	}
}

func (t *tracker) loseActive(cause error, gone func(*bearer) bool) {
	for _, b := range slices.Clone(t.bearers) {
		if b.phase == active && gone(b) {
			t.lose(b.TMGI, cause)
		}
	}
}

// setActive takes the whole list of what the modem receives.
func (t *tracker) setActive(tmgis []modem.TMGI, from source) {
	t.loseActive(errInactive, func(b *bearer) bool { return from.knows(b) && !slices.Contains(tmgis, b.TMGI) })
	if from == requested {
		for _, tmgi := range tmgis {
			t.started(tmgi)
		}
	}
}

// settle is called before each command.
func (t *tracker) settle() {
	for _, b := range t.bearers {
		b.settled = b.phase == active
	}
}

// expire gives up on overdue activations, and tells when the next falls due, if any.
func (t *tracker) expire(now time.Time, limit time.Duration) (next time.Time) {
	for _, b := range slices.Clone(t.bearers) {
		switch {
		case b.phase != starting:
		case now.Before(b.deadline):
			next = earliest(next, b.deadline)
		default:
			t.lose(b.TMGI, fmt.Errorf("activation had no outcome in %v", limit))
		}
	}
	return next
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
