// Package client holds a conversation with a QMI modem: it pairs responses with
// requests, notices silence and restarts, and looks after client ids.
package client

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
	"mbmsd/modem/qmi/internal/transport"
)

// pingInterval spaces the repeats of a ping, so that a modem that wakes up
// during one is noticed soon.
const pingInterval = 400 * time.Millisecond

var (
	// ErrUnanswered says that a modem that is alive left one request unanswered.
	ErrUnanswered = errors.New("no answer")
	// ErrClosed is why a conversation ended if nothing went wrong first.
	ErrClosed = errors.New("QMI connection closed")
)

// Options says how to hold a conversation.
type Options struct {
	Device   string
	StateDir string // "" keeps no record of client ids
	Timeout  time.Duration
	Trace    modem.Tracer
	Logger   *slog.Logger
	// Indication and Malformed are called in order of arrival, by one
	// goroutine. They must not wait for the Client. Either may be nil.
	Indication func(qmux.Frame)
	Malformed  func(error)
}

// Client is one conversation. It is safe for concurrent use, except that
// Greet, Allocate, Release and Close are called from one goroutine at a time.
type Client struct {
	Options
	transport transport.Transport
	// The conversation ends before the transport does: ids are given back in between.
	conversation, connected context.Context
	end, disconnect         context.CancelCauseFunc
	closeTransport          func() error
	reading                 sync.WaitGroup
	tracing                 sync.Mutex

	mu          sync.Mutex
	ledger      *ledger
	ids         map[qmux.Service]qmux.ClientID // allocated in this conversation
	transaction uint16
	waiting     map[exchange]chan qmux.Frame
}

// exchange is what a response has in common with its request.
type exchange struct {
	id          qmux.ID
	client      qmux.ClientID
	transaction uint16
}

func exchangeOf(f qmux.Frame) exchange { return exchange{f.ID, f.Client, f.Transaction} }

// New takes over a transport and sends nothing yet. Call Greet next.
func New(t transport.Transport, o Options) *Client {
	c := &Client{
		Options: o, transport: t, ledger: &ledger{},
		ids: map[qmux.Service]qmux.ClientID{}, waiting: map[exchange]chan qmux.Frame{},
		// The port may still hold replies to a killed predecessor, who also counted from somewhere.
		transaction: uint16(rand.Uint32()),
	}
	if t.Kind() != transport.QRTR { // there the kernel tidies up after a crash
		c.ledger = openLedger(o.StateDir, o.Device, o.Logger)
	}
	c.connected, c.disconnect = context.WithCancelCause(context.Background())
	c.conversation, c.end = context.WithCancelCause(c.connected)
	c.closeTransport = sync.OnceValue(t.Close)
	context.AfterFunc(c.connected, func() { _ = c.closeTransport() }) // frees a stuck Send; Close has the error
	return c
}

// Transport says how the modem is reached.
func (c *Client) Transport() transport.Kind { return c.transport.Kind() }

// Context is cancelled when the conversation ends; its cause says why.
func (c *Client) Context() context.Context { return c.conversation }

// End ends the conversation, unless it has ended. Requests can still be made.
func (c *Client) End(cause error) { c.end(cause) }

// Greet starts listening, waits for the modem to answer and gives back the ids
// of a predecessor that could not.
func (c *Client) Greet(ctx context.Context) error {
	c.reading.Go(c.read)
	if err := c.ping(ctx); err != nil {
		return err
	}
	return c.releaseAll(ctx, nil)
}

// Call makes a request on the service's client id. A refusal is an error that
// wraps its qmux.Code, and comes with the response.
func (c *Client) Call(ctx context.Context, id qmux.ID, tlvs ...qmux.TLV) (qmux.Frame, error) {
	return c.CallSlow(ctx, 1, id, tlvs...)
}

// CallSlow is Call with several timeouts' patience, as long as the modem is alive.
func (c *Client) CallSlow(ctx context.Context, timeouts int, id qmux.ID, tlvs ...qmux.TLV) (qmux.Frame, error) {
	request, held := c.request(id, tlvs...)
	if !held {
		return qmux.Frame{}, fmt.Errorf("%v: no client id: %w", id, qmux.BadClientID)
	}
	reply, err := c.exchange(ctx, request, timeouts)
	if errors.Is(err, qmux.BadClientID) {
		c.lose(message.Handle{Service: id.Service(), Client: request.Client})
		return reply, fmt.Errorf("%w: %w", modem.ErrRestarted, err)
	}
	return reply, err
}

// Post makes a request and does not wait for its response.
func (c *Client) Post(id qmux.ID, tlvs ...qmux.TLV) {
	if request, held := c.request(id, tlvs...); held {
		c.send(request)
	}
}

func (c *Client) request(id qmux.ID, tlvs ...qmux.TLV) (f qmux.Frame, held bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.transaction++; uint8(c.transaction) == 0 {
		c.transaction++
	}
	f = qmux.Frame{ID: id, Transaction: c.transaction, TLVs: tlvs}
	if id.Service() == qmux.CTL {
		f.Transaction &= 0xFF
		return f, true
	}
	f.Client, held = c.ids[id.Service()]
	return f, held
}

func (c *Client) exchange(ctx context.Context, request qmux.Frame, timeouts int) (qmux.Frame, error) {
	if err := context.Cause(ctx); err != nil {
		return qmux.Frame{}, err
	}
	replies, done := c.expect(request)
	defer done()
	c.send(request)
	reply, err := c.await(ctx, replies, c.Timeout)
	for ; errors.Is(err, ErrUnanswered) && timeouts > 0; timeouts-- {
		if err := c.ping(ctx); err != nil {
			return qmux.Frame{}, err
		}
		if timeouts > 1 || len(replies) > 0 {
			reply, err = c.await(ctx, replies, c.Timeout)
		}
	}
	if err == nil {
		err = reply.Result()
	}
	if err != nil {
		return reply, fmt.Errorf("%v: %w", request.ID, err)
	}
	return reply, nil
}

// ping tells a silent modem from a slow request. Any answer will do.
func (c *Client) ping(ctx context.Context) error {
	request, _ := c.request(message.VersionInfo)
	if onWire, held := c.request(message.ServingSystem); held && c.Transport() == transport.QRTR {
		request = onWire // there CTL never reaches the modem
	}
	replies, done := c.expect(request)
	defer done()
	for left := c.Timeout; left > 0; left -= pingInterval {
		c.send(request)
		if _, err := c.await(ctx, replies, min(left, pingInterval)); !errors.Is(err, ErrUnanswered) {
			return err
		}
	}
	c.disconnect(fmt.Errorf("%w within %v", modem.ErrSilent, c.Timeout))
	return context.Cause(c.connected)
}

func (c *Client) expect(request qmux.Frame) (replies chan qmux.Frame, done func()) {
	replies = make(chan qmux.Frame, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting[exchangeOf(request)] = replies
	return replies, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, exchangeOf(request))
	}
}

func (c *Client) await(ctx context.Context, replies chan qmux.Frame, limit time.Duration) (reply qmux.Frame, err error) {
	select {
	case reply = <-replies:
		return reply, nil
	case <-time.After(limit):
		err = ErrUnanswered
	case <-ctx.Done():
		err = context.Cause(ctx)
	case <-c.connected.Done():
		err = context.Cause(c.connected)
	}
	if len(replies) > 0 { // it came just before
		return <-replies, nil
	}
	return reply, err
}

// send leaves a failure for await to find.
func (c *Client) send(f qmux.Frame) {
	if c.connected.Err() != nil {
		return
	}
	c.trace(modem.ToModem, f)
	c.transmit(f)
}

func (c *Client) transmit(f qmux.Frame) {
	if err := c.transport.Send(f); err != nil {
		c.disconnect(err)
	}
}

func (c *Client) trace(d modem.Direction, f qmux.Frame) {
	if c.Trace != nil {
		c.tracing.Lock()
		defer c.tracing.Unlock()
		c.Trace(modem.QMI, d, f.Bytes())
	}
}

func (c *Client) read() {
	for {
		switch f, err := c.transport.Receive(); {
		case err == nil:
			c.control(f)
			c.trace(modem.FromModem, f)
			c.dispatch(f)
		case !errors.Is(err, qmux.ErrMalformed):
			c.disconnect(err)
			return
		case c.Malformed != nil:
			c.Malformed(err)
		}
	}
}

func (c *Client) dispatch(f qmux.Frame) {
	c.mu.Lock()
	id, held := c.ids[f.ID.Service()]
	replies := c.waiting[exchangeOf(f)]
	c.mu.Unlock()
	switch {
	case f.Kind == qmux.Response:
		select {
		case replies <- f:
		default: // late, repeated or a predecessor's
		}
	case f.Kind == qmux.Indication && held && (f.Client == id || f.Client == qmux.Broadcast) && c.Indication != nil:
		c.Indication(f)
	}
}
