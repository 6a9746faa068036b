package api

import (
	"context"
	"errors"
	"iter"
	"net"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Client is a connection to the daemon. The sessions it joins last as long as
// it does. It is safe for concurrent use; calls run in turn.
//
// A call whose context ends returns at once and leaves the Client usable, but
// may still take effect.
type Client struct {
	socket  string
	conn    *conn
	turn    chan struct{} // holds a token while a call is under way
	replies chan reply
	open    context.Context // ends at Close
	close   context.CancelCauseFunc
	life    context.Context // ends with the connection; its cause says why
	end     context.CancelCauseFunc
}

// Dial connects to the daemon's socket, which is usually [DefaultSocket].
// The context bounds only the connecting.
func Dial(ctx context.Context, socket string) (*Client, error) {
	conn, err := dial(ctx, socket)
	if err != nil {
		return nil, err
	}
	c := &Client{socket: socket, conn: conn, turn: make(chan struct{}, 1), replies: make(chan reply, 1)}
	c.open, c.close = context.WithCancelCause(context.Background())
	c.life, c.end = context.WithCancelCause(c.open)
	go c.read()
	return c, nil
}

// Close ends the client's sessions and streams.
func (c *Client) Close() error {
	c.close(ErrDisconnected)
	if err := c.conn.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// Done is closed once the connection has ended, by Close or because the daemon
// stopped. From then on every session that the client joined needs unicast.
func (c *Client) Done() <-chan struct{} { return c.life.Done() }

// Status gives everything the daemon knows.
func (c *Client) Status(ctx context.Context) (Status, error) {
	var out struct{ Status Status }
	err := c.call(ctx, "GetStatus", nil, &out)
	return out.Status, err
}

// Join starts a session.
func (c *Client) Join(ctx context.Context, s Session) error {
	return c.call(ctx, "Join", params{"session": s}, nil)
}

// Update replaces the settings of a session that this client joined.
func (c *Client) Update(ctx context.Context, s Session) error {
	return c.call(ctx, "Update", params{"session": s}, nil)
}

// Leave ends a session, whichever client joined it.
func (c *Client) Leave(ctx context.Context, sessionID mcptt.URI) error {
	return c.call(ctx, "Leave", params{"session_id": sessionID}, nil)
}

// Notify gives notice that bearers are about to be suspended, or no longer are.
func (c *Client) Notify(ctx context.Context, s modem.Suspension) error {
	return c.call(ctx, "Notify", params{"state": s.State.String(), "tmgis": s.TMGIs, "others": s.Others}, nil)
}

// Receive passes in a SIP MESSAGE from the server and gives the response to
// send. It is for attached mode.
func (c *Client) Receive(ctx context.Context, m Message) (Response, error) {
	var out struct{ Response Response }
	err := c.call(ctx, "Receive", params{"message": m}, &out)
	return out.Response, err
}

// Complete gives the final SIP status that a report got.
func (c *Client) Complete(ctx context.Context, id uint64, status int) error {
	return c.call(ctx, "Complete", params{"id": id, "status": status}, nil)
}

// Fail says why a report got no final response. The daemon will try again.
func (c *Client) Fail(ctx context.Context, id uint64, cause error) error {
	return c.call(ctx, "Complete", params{"id": id, "failure": cause.Error()}, nil)
}

// SetCSK hands over the client-server key and its CSK-ID. It is for attached mode.
func (c *Client) SetCSK(ctx context.Context, id uint32, key []byte) error {
	return c.call(ctx, "SetCSK", params{"id": id, "key": key}, nil)
}

// Monitor subscribes to events. The subscription stands when it returns, so a
// Status read afterwards and the events together miss nothing.
//
// The sequence can be ranged over once. Its last element is an error, unless
// the loop breaks first: the context's cause, [ErrDisconnected], or [ErrLimit]
// if the loop fell too far behind.
func (c *Client) Monitor(ctx context.Context) (iter.Seq2[Event, error], error) {
	return stream(ctx, c, "Monitor", func(r reply) (Event, error) {
		var out struct{ Event Event }
		err := r.decode(&out)
		return out.Event, err
	})
}

// Attach makes this the call client that sends the daemon's reports, until the
// sequence ends. It ends as that of [Client.Monitor] does.
func (c *Client) Attach(ctx context.Context) (iter.Seq2[Report, error], error) {
	return stream(ctx, c, "Attach", func(r reply) (report Report, err error) {
		err = r.decode(&report)
		return report, err
	})
}

func (c *Client) read() {
	defer c.conn.Close()
	for {
		r, err := c.conn.receive()
		if err != nil {
			c.end(err)
			return
		}
		select {
		case c.replies <- r:
		case <-c.life.Done():
		}
	}
}

func (c *Client) call(ctx context.Context, method string, in params, out any) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	// The exchange outlives the context, so that a late reply is not taken for the next call's.
	var r reply
	done := make(chan error, 1)
	go func() {
		var err error
		r, err = c.exchange(request{Method: method, Parameters: in})
		<-c.turn
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return err
		}
		return r.decode(out)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c *Client) exchange(r request) (reply, error) {
	if err := c.conn.send(r); err != nil {
		return reply{}, err
	}
	select {
	case answer := <-c.replies:
		return answer, nil
	case <-c.life.Done():
		if len(c.replies) > 0 { // the daemon's last word
			return <-c.replies, nil
		}
		return reply{}, context.Cause(c.life)
	}
}
