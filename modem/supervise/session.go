package supervise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"mbmsd/modem"
)

var errEnded = errors.New("modem driver ended")

// session is one attempt to open a driver and, if that works, the driver's life.
type session struct {
	*Supervisor
	daemon context.Context
	ctx    context.Context // ends when the driver is to be closed
	abort  context.CancelCauseFunc
	wake   chan struct{}

	finished bool  // guarded by emitting
	queue    queue // guarded by mu
}

func newSession(daemon context.Context, owner *Supervisor) *session {
	ctx, abort := context.WithCancelCause(daemon)
	return &session{Supervisor: owner, daemon: daemon, ctx: ctx, abort: abort, wake: make(chan struct{}, 1)}
}

// serve lends the driver to the supervisor's user until it ends, and says why it did.
func (s *session) serve(driver modem.Driver) (cause error) {
	s.mu.Lock()
	s.serving = s
	if len(s.interest.Bearers) > 0 || s.interest.Location {
		s.submit(request{verb: watch})
	}
	s.mu.Unlock()

	info := driver.Info()
	s.options.Logger.Info("modem is ready", "driver", info.Driver, "device", info.Device, "model", info.Model)
	s.pass(modem.Ready{Info: info})

	// Requests have their own goroutine, so that a slow one cannot delay Down.
	idle := make(chan struct{})
	go func() {
		defer close(idle)
		s.work(driver)
	}()
	select {
	case <-driver.Done():
		cause = cmp.Or(driver.Err(), errEnded)
	case <-s.ctx.Done():
		cause = context.Cause(s.ctx)
	}
	s.finish(cause)
	<-idle
	if err := driver.Close(); err != nil {
		s.options.Logger.Debug("closing the modem", "cause", err)
	}
	return cause
}

// finish shuts out the driver's events and the user's requests, and tells why.
func (s *session) finish(cause error) {
	s.emitting.Lock()
	defer s.emitting.Unlock()
	s.finished = true
	s.abort(cause)
	s.mu.Lock()
	s.serving = nil
	s.mu.Unlock()

	if s.daemon.Err() == nil && cause.Error() != s.toldDown {
		s.toldDown = cause.Error()
		s.emit(modem.Down{Cause: cause})
		s.options.Logger.Warn("modem is down", "cause", cause)
	}
}

// pass hands an event on, unless it is out of date.
func (s *session) pass(event modem.Event) {
	s.emitting.Lock()
	defer s.emitting.Unlock()
	if s.finished || s.overtaken(event) {
		return
	}
	if _, saysNothing := event.(modem.Malformed); !saysNothing {
		s.toldDown = ""
	}
	s.emit(event)
}

// overtaken reports whether an event answers an activation that has since been
// called off. The user would take it for the answer to a later one.
func (s *session) overtaken(event modem.Event) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := event.(type) {
	case modem.Activated:
		return s.queue.deactivating(e.TMGI)
	case modem.Lost:
		return s.queue.deactivating(e.TMGI)
	}
	return false
}

// submit needs mu held.
func (s *session) submit(r request) {
	if err := s.queue.add(r); err != nil {
		s.abort(err)
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *session) work(driver modem.Driver) {
	for s.ctx.Err() == nil {
		s.mu.Lock()
		r, retryAt := s.queue.take(time.Now())
		interest := s.interest
		s.mu.Unlock()

		if r != nil {
			s.settle(*r, r.perform(s.ctx, driver, interest))
			continue
		}
		var retry <-chan time.Time
		if !retryAt.IsZero() {
			retry = time.After(time.Until(retryAt))
		}
		select {
		case <-s.wake:
		case <-retry:
		case <-s.ctx.Done():
		}
	}
}

// settle deals with the outcome of the request that was taken last.
func (s *session) settle(r request, err error) {
	if s.ctx.Err() != nil {
		return // Down answers it
	}
	if err != nil && r.verb == activate {
		s.pass(modem.Lost{TMGI: r.TMGI, Cause: err})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.current = nil
	if err != nil && r.verb != activate && !s.queue.retry(r, time.Now()) {
		// A new driver stops whatever this one left active.
		s.abort(fmt.Errorf("reopening the modem after %d failures: %w", maxAttempts, err))
	}
}
