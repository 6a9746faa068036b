package ctl

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"syscall"
	"time"

	"mbmsd/agent/api"
)

// answerTimeout bounds a call, so that a stuck daemon does not hang a script.
const answerTimeout = 10 * time.Second

var (
	errNotRunning = errors.New("mbmsd is not running")
	errNoAnswer   = errors.New("mbmsd did not answer in " + answerTimeout.String())
)

func (e *env) dial(ctx context.Context) (*api.Client, error) {
	client, err := api.Dial(ctx, e.socket)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("%w: nothing listens on %s", errNotRunning, e.socket)
	}
	return client, err
}

// promptly gives the context for one call.
func promptly(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, answerTimeout, errNoAnswer)
}

// ask makes one call on a connection of its own.
func (e *env) ask(ctx context.Context, call func(context.Context, *api.Client) error) error {
	ctx, cancel := promptly(ctx)
	defer cancel()
	client, err := e.dial(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	return call(ctx, client)
}

func (e *env) status(ctx context.Context) (status api.Status, err error) {
	err = e.ask(ctx, func(ctx context.Context, client *api.Client) error {
		status, err = client.Status(ctx)
		return err
	})
	return status, err
}

// visitor takes an event, and says whether it has seen enough.
type visitor func(api.Event) (done bool, err error)

// subscribe gives the present state, in the form of events, and the events that
// follow. No change falls between the two.
func subscribe(ctx context.Context, client *api.Client) (present []api.Event, later iter.Seq2[api.Event, error], err error) {
	if later, err = client.Monitor(ctx); err != nil {
		return nil, nil, err
	}
	ctx, cancel := promptly(ctx)
	defer cancel()
	status, err := client.Status(ctx)
	return asEvents(status), later, err
}

// visit goes through what subscribe gave, until the visitor is done or something fails.
func (v visitor) visit(present []api.Event, later iter.Seq2[api.Event, error]) error {
	for _, event := range present {
		if done, err := v(event); done || err != nil {
			return err
		}
	}
	for event, err := range later {
		if err != nil {
			return err
		}
		if done, err := v(event); done || err != nil {
			return err
		}
	}
	return nil
}

// asEvents gives the events that would lead to a status.
func asEvents(s api.Status) []api.Event {
	events := []api.Event{{Kind: api.KindModem, State: pick(s.Modem.Ready, "ready", "down"), Reason: s.Modem.Reason}}
	for _, b := range s.Bearers {
		events = append(events, api.Event{Kind: api.KindBearer, TMGI: &b.TMGI, State: bearerState(b), Reason: b.Reason})
	}
	for _, s := range s.Sessions {
		events = append(events, api.Event{Kind: api.KindSession, SessionID: s.SessionID, Group: s.Group,
			TMGI: s.TMGI, Path: s.Path, UnicastNeeded: &s.UnicastNeeded, Reason: s.Reason})
	}
	return events
}

func bearerState(b api.BearerStatus) string { return pick(b.Listening, "listening", "not-listening") }

// unlessInterrupted is for commands that run until interrupted, and so succeed by it.
func unlessInterrupted(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

// pause reports whether the time passed before the context ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
