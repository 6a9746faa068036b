package agent

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/keys/csk"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// backend is the daemon as the varlink server sees it.
type backend struct{ *daemon }

// whenStarted holds back a client that came while the edges were being made.
func (b backend) whenStarted(ctx context.Context, f func() error) error {
	select {
	case <-b.started:
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b backend) Status(ctx context.Context) (status api.Status, err error) {
	err = b.whenStarted(ctx, func() error {
		status = b.status()
		return nil
	})
	return status, err
}

func (b backend) Join(ctx context.Context, client apiserver.Client, session api.Session) error {
	return b.whenStarted(ctx, func() error { return b.sessions.join(client, session) })
}

func (b backend) Update(ctx context.Context, client apiserver.Client, session api.Session) error {
	return b.whenStarted(ctx, func() error { return b.sessions.update(client, session) })
}

func (b backend) Leave(ctx context.Context, _ apiserver.Client, id mcptt.URI) error {
	return b.whenStarted(ctx, func() error { return b.sessions.leave(id) })
}

func (b backend) Gone(client apiserver.Client) {
	select {
	case <-b.started:
		b.sessions.gone(client)
	default: // it can have no session yet
	}
}

func (b backend) Notify(ctx context.Context, notice modem.Suspension) error {
	return b.whenStarted(ctx, func() error {
		_, err := b.loop.step(core.Notified{Notice: notice})
		if errors.Is(err, core.ErrUnknownBearer) {
			return fmt.Errorf("%w: none of %v is announced", apiserver.ErrUnknownBearer, notice.TMGIs)
		}
		return err
	})
}

func (b backend) Receive(ctx context.Context, m api.Message) (response api.Response, err error) {
	err = b.whenStarted(ctx, func() error {
		response = b.receiveAttached(m)
		return nil
	})
	return response, err
}

func (b backend) SetCSK(_ context.Context, id uint32, key []byte) error {
	user := *b.user.Load()
	cipher, err := csk.New(id, key, user.MCPTTID)
	if err != nil {
		return fmt.Errorf("%w: %w", apiserver.ErrInvalid, err)
	}
	user.Cipher = cipher
	b.user.Store(&user)
	return nil
}

func (b backend) Attached(attached bool) { b.loop.post(attachment(attached)) }

func attachment(attached bool) core.SignallingChanged {
	if attached {
		return core.SignallingChanged{Up: true}
	}
	return core.SignallingChanged{Reason: "no call client is attached"}
}
