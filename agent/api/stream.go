package api

import (
	"context"
	"iter"
)

// stream calls a streaming method on a connection of its own, and returns once
// the first reply has confirmed it.
func stream[T any](ctx context.Context, c *Client, method string, decode func(reply) (T, error)) (iter.Seq2[T, error], error) {
	conn, err := dial(ctx, c.socket)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { conn.Close() })
	// When the daemon stops it ends the stream itself, after the last events.
	release := context.AfterFunc(c.open, func() { cancel(ErrDisconnected) })
	finish := func() {
		release()
		conn.Close()
		cancel(ErrDisconnected)
	}
	next := func() (reply, error) {
		r, err := conn.receive()
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return r, err
	}

	var first reply
	if err = conn.send(request{Method: method, More: true}); err == nil {
		first, err = next()
	}
	if err == nil {
		err = first.decode(nil)
	}
	if err != nil {
		finish()
		return nil, err
	}
	return func(yield func(T, error) bool) {
		defer finish()
		for {
			var item T
			r, err := next()
			if err == nil {
				item, err = decode(r)
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}, nil
}
