package apiserver

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/agent/api"
)

var (
	errNobodyAttached = errors.New("no call client is attached")
	errDetached       = errors.New("the call client went away")
	errNoOutcome      = errors.New("the call client gave no outcome in " + reportTimeout.String())
)

// attachment is the attached client. Server.mu guards its fields.
type attachment struct {
	pid     int32
	feed    *feed
	pending map[uint64]chan<- outcome // nil once the client has gone
}

type outcome struct {
	status int
	err    error
}

// Send hands a report to the attached client and waits for its final SIP status.
// It fails at once if no client is attached or the client goes away. If it stops
// waiting, it withdraws the report before it returns.
func (s *Server) Send(ctx context.Context, message api.Message) (status int, err error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	message.Headers, message.Body = orEmpty(message.Headers), orEmpty(message.Body)
	done := make(chan outcome, 1)
	id, err := s.offer(&message, done)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, reportTimeout, errNoOutcome)
	defer cancel()
	var result outcome
	select {
	case result = <-done:
	case <-ctx.Done():
		s.settle(id, outcome{err: context.Cause(ctx)}, true)
		result = <-done // ours, or one that came first
	}
	return result.status, result.err
}

func (s *Server) offer(message *api.Message, done chan<- outcome) (id uint64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.attached
	if a == nil || a.pending == nil {
		return 0, errNobodyAttached
	}
	if len(a.pending) >= maxReports {
		return 0, fmt.Errorf("%w: the call client has yet to complete %d reports", ErrLimit, maxReports)
	}
	s.lastReport++
	a.pending[s.lastReport] = done
	a.feed.push(api.Report{ID: s.lastReport, Message: message})
	return s.lastReport, nil
}

// settle gives a report its outcome, and says whether it was still without one.
func (s *Server) settle(id uint64, result outcome, withdraw bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.attached
	if a == nil || a.pending[id] == nil {
		return false
	}
	a.pending[id] <- result
	delete(a.pending, id)
	if withdraw {
		a.feed.push(api.Report{ID: id, Withdrawn: true})
	}
	return true
}

func (c *call) attach(ctx context.Context) (fields, error) {
	if err := c.parseStream(); err != nil {
		return nil, err
	}
	s := c.server
	s.outwait(c.conn)
	a := &attachment{pid: c.peer.pid, feed: newFeed(), pending: map[uint64]chan<- outcome{}}
	if err := s.seat(a); err != nil {
		return nil, err
	}
	defer s.unseat(a)
	s.backend.Attached(true)
	return nil, c.stream(ctx, a.feed)
}

func (s *Server) seat(a *attachment) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.attached != nil {
		return fmt.Errorf("%w: process %d carries SIP", api.ErrAlreadyAttached, s.attached.pid)
	}
	s.attached = a
	return nil
}

// unseat keeps the seat taken until the Backend knows, so that the next
// client's coming cannot overtake this one's going.
func (s *Server) unseat(a *attachment) {
	s.mu.Lock()
	for _, done := range a.pending {
		done <- outcome{err: errDetached}
	}
	a.pending = nil
	s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.backend.Attached(false)
	}
	s.mu.Lock()
	s.attached = nil
	s.mu.Unlock()
}

func (c *call) complete(context.Context) (fields, error) {
	var id uint64
	var status *int
	var failure *string
	if err := c.parse(fields{"id": &id, "status?": &status, "failure?": &failure}); err != nil {
		return nil, err
	}
	var result outcome
	switch {
	case (status == nil) == (failure == nil):
		return nil, fmt.Errorf("%w: give either status or failure", ErrInvalid)
	case failure != nil:
		result.err = fmt.Errorf("the call client could not send it: %.*q", maxFailure, *failure)
	case *status < 200 || *status > 699:
		return nil, fmt.Errorf("%w: status %d: want a final one, from 200 to 699", ErrInvalid, *status)
	default:
		result.status = *status
	}
	if !c.server.settle(id, result, false) {
		return nil, fmt.Errorf("%w: %d was withdrawn, completed or never given", api.ErrNoSuchReport, id)
	}
	return nil, nil
}
