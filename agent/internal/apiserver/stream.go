package apiserver

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/agent/api"
)

// errStreamOver ends a stream that has nobody left to tell.
var errStreamOver = errors.New("the stream is over")

// feed is the queue of one stream's replies. Server.mu guards push.
type feed struct {
	replies    chan any
	overflowed bool
}

func newFeed() *feed { return &feed{replies: make(chan any, maxQueue)} }

// push never blocks. A full queue ends the feed, since a client that missed one
// reply could not trust the rest.
func (f *feed) push(reply any) {
	if f.overflowed {
		return
	}
	select {
	case f.replies <- reply:
	default:
		f.overflowed = true
		close(f.replies)
	}
}

// Publish sends an event to every subscriber. It never blocks. What the event
// points to must not change afterwards.
func (s *Server) Publish(event api.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.subscribers) == 0 {
		return
	}
	var reply any = struct {
		Event api.Event `json:"event"`
	}{event}
	for f := range s.subscribers {
		f.push(reply)
	}
}

func (c *call) monitor(ctx context.Context) (fields, error) {
	if err := c.parseStream(); err != nil {
		return nil, err
	}
	s, f := c.server, newFeed()
	s.mu.Lock()
	s.subscribers[f] = struct{}{}
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.subscribers, f)
	}()
	return nil, c.stream(ctx, f)
}

func (c *call) parseStream() error {
	if !c.request.WantsMore() || c.request.IsOneway() {
		return invalidParameter("more")
	}
	return c.parse(nil)
}

// stream sends an empty reply and then those of the feed, for the rest of the
// connection's life.
func (c *call) stream(ctx context.Context, f *feed) error {
	c.finished = true
	c.request.Continues = true
	gone := c.hangUp()
	for reply, open := any(fields{}), true; open; {
		if c.request.Reply(ctx, reply) != nil {
			return errStreamOver
		}
		select {
		case reply, open = <-f.replies:
		case <-gone:
			return errStreamOver
		case <-ctx.Done():
			if len(f.replies) == 0 {
				return errStreamOver
			}
			reply = <-f.replies
		}
	}
	c.server.complain(clientsDropped, c.peer)
	return fmt.Errorf("%w: the client fell %d replies behind", api.ErrLimit, maxQueue)
}
