package sip

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

// Limits on how often we trouble the proxy.
const (
	firstRetry      = 500 * time.Millisecond
	maxRetry        = 30 * time.Second
	maxRefusedRetry = 5 * time.Minute // after the registrar has said no
	doubtInterval   = 30 * time.Second
	doubtBurst      = 3
	refusalInterval = 5 * time.Minute // between doubts that come of refused reports
	never           = time.Duration(1<<63 - 1)
)

// supervisor keeps a path, its connection and the registration alive, and tells
// the State handler. One goroutine owns it.
type supervisor struct {
	*Agent
	registration registration
	doubtLimit   *rate.Limiter
	choice       int           // among the proxy's addresses
	retry        time.Duration // zero while all is well
	fresh        bool          // the server may have forgotten us since we last said Up
	told         State
}

func newSupervisor(a *Agent) *supervisor {
	return &supervisor{Agent: a, registration: newRegistration(a), doubtLimit: rate.NewLimiter(rate.Every(doubtInterval), doubtBurst)}
}

func (s *supervisor) run() {
	for s.running.Err() == nil {
		p, err := s.findPath()
		// Without a registration or TLS it is enough to listen: a report can dial for itself.
		listening := err == nil && !s.Register && s.Transport != TLS
		if listening {
			s.tell(nil)
		}
		wait := never
		if err == nil {
			wait, err = s.establish(p)
		}
		switch {
		case s.running.Err() != nil:
		case err == nil:
			s.retry = 0
			s.tell(nil)
			s.rest(p, wait)
		case listening:
			s.backOff(p, err)
		default:
			s.tell(err)
			s.backOff(p, err)
		}
	}
	s.deregister()
}

// findPath keeps the path in use if it is still the right one.
func (s *supervisor) findPath() (*path, error) {
	addrs, err := s.resolve()
	old := s.path.Load()
	for range addrs {
		proxy := netip.AddrPortFrom(addrs[s.choice%len(addrs)], s.proxyPort)
		var source netip.Addr
		if source, err = s.sourceFor(proxy); err != nil {
			s.choice++
			continue
		}
		if old != nil && old.ctx.Err() == nil && old.proxy == proxy && old.local.Addr() == source {
			return old, nil
		}
		s.fresh = true
		return s.openPath(source, proxy), nil
	}
	if old != nil {
		old.end(err)
	}
	return nil, err
}

// establish gives the time until it must be called again.
func (s *supervisor) establish(p *path) (time.Duration, error) {
	var connection *stream
	if s.Transport != UDP {
		// A standing connection spares a suspension report the dial.
		var err error
		if connection, err = s.connect(p).wait(s.running); err != nil {
			return 0, err
		}
	}
	if !s.Register {
		return never, nil
	}
	return s.register(p, s.contactAddress(p, connection))
}

func (s *supervisor) tell(err error) {
	state := State{Up: true, Fresh: s.fresh}
	if err != nil {
		state = State{Reason: err.Error()}
	}
	changed := state.Fresh || state.Up != s.told.Up || state.Reason != s.told.Reason
	s.told, s.fresh = state, !state.Up
	if changed && s.handlers.State != nil {
		s.handlers.State(state)
	}
}

// rest waits for the refresh or for trouble. Doubts are rationed: a proxy that
// drops every report or connection must not cause a storm of registrations.
func (s *supervisor) rest(p *path, wait time.Duration) {
	refresh, doubts := time.After(wait), s.doubts
	var recheck <-chan time.Time
	for waiting := true; waiting; {
		waiting = false
		select {
		case <-doubts:
			waiting, doubts, recheck = true, nil, time.After(s.doubtLimit.Reserve().Delay())
		case <-recheck:
			if !s.Register && s.Transport == UDP {
				s.choice++ // There is no other way to learn that this address is dead.
			}
		case <-refresh:
		case <-p.ctx.Done():
		case <-s.running.Done():
		}
	}
	s.fresh = s.Register && doubts == nil
	s.dropDoubts()
}

func (s *supervisor) dropDoubts() {
	select {
	case <-s.doubts:
	default:
	}
}

// backOff waits before the next attempt, or until the network changes.
func (s *supervisor) backOff(p *path, cause error) {
	limit, least := maxRetry, time.Duration(0)
	if refusal, ok := errors.AsType[*registrarError](cause); ok {
		least = min(refusal.retryAfter, maxRefusedRetry)
		if refusal.permanent() {
			limit = maxRefusedRetry
		}
	}
	s.retry = min(max(2*s.retry, firstRetry), limit)
	changed := (<-chan struct{})(s.changes)
	if p != nil {
		changed = p.ctx.Done()
	}
	// The jitter spreads out the handsets that one restart has cut off.
	select {
	case <-time.After(max(least, s.retry-rand.N(s.retry/4))):
		s.choice++
	case <-changed:
		s.retry = 0
	case <-s.running.Done():
	}
	s.dropDoubts()
}
