package agent

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/relay"
	"mbmsd/agent/mcptt"
)

// standing owns the sessions of the configuration; no connection has its number.
const standing apiserver.Client = 0

const standingRetry = 2 * time.Second

// sessions keeps the core's and the relay's sessions in step, and knows whose they are.
type sessions struct {
	relay *relay.Relay
	loop  *loop

	mu     sync.Mutex
	owners map[mcptt.URI]apiserver.Client
}

func (s *sessions) join(client apiserver.Client, session api.Session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, exists := s.owners[session.SessionID]; exists {
		return fmt.Errorf("%w: %s", apiserver.ErrSessionExists, session.SessionID)
	}
	if len(s.owners) >= core.MaxSessions {
		return fmt.Errorf("%w: %d sessions", apiserver.ErrLimit, core.MaxSessions)
	}
	return s.set(client, session)
}

func (s *sessions) update(client apiserver.Client, session api.Session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.owners[session.SessionID] != client {
		return fmt.Errorf("%w: this connection has not joined %s", apiserver.ErrNoSuchSession, session.SessionID)
	}
	return s.set(client, session)
}

// leave lets one client end another's session, as "mbmsctl leave" does.
func (s *sessions) leave(id mcptt.URI) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch owner, exists := s.owners[id]; {
	case !exists:
		return fmt.Errorf("%w: %s", apiserver.ErrNoSuchSession, id)
	case owner == standing:
		return fmt.Errorf("%w: %s is a standing session; take it out of the configuration", apiserver.ErrInvalid, id)
	}
	s.remove(id)
	return nil
}

func (s *sessions) gone(client apiserver.Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, owner := range s.owners {
		if owner == client {
			s.remove(id)
		}
	}
}

// setStandingSessions keeps trying, since a LAN interface may come up after us.
func (d *daemon) setStandingSessions() {
	err := d.sessions.setStanding(d.config.Load().Sessions)
	d.warnings.set(aboutSessions, err)
	if d.retrySessions = nil; err != nil {
		d.retrySessions = time.After(standingRetry)
	}
}

// setStanding leaves the sessions that stay undisturbed.
func (s *sessions) setStanding(list []api.Session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, owner := range s.owners {
		if owner == standing && !slices.ContainsFunc(list, func(v api.Session) bool { return v.SessionID == id }) {
			s.remove(id)
		}
	}
	var failures []error
	for _, session := range list {
		if err := s.set(standing, session); err != nil {
			failures = append(failures, fmt.Errorf("session %s: %w", session.SessionID, err))
		}
	}
	return errors.Join(failures...)
}

func (s *sessions) set(owner apiserver.Client, session api.Session) error {
	delivery, err := relay.ParseDelivery(session)
	if err == nil {
		err = s.relay.SetSession(session.SessionID, delivery)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", apiserver.ErrInvalid, err)
	}
	if _, err := s.loop.step(core.SessionJoined{ID: session.SessionID, Group: session.Group, Standing: owner == standing}); err != nil {
		s.relay.RemoveSession(session.SessionID)
		return err
	}
	if s.owners == nil {
		s.owners = map[mcptt.URI]apiserver.Client{}
	}
	s.owners[session.SessionID] = owner
	return nil
}

func (s *sessions) remove(id mcptt.URI) {
	delete(s.owners, id)
	s.loop.call(func() { s.loop.handle(core.SessionLeft{ID: id}) })
	s.relay.RemoveSession(id)
}
