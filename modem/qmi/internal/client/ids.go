package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// closeTimeout bounds all of Close.
const closeTimeout = 1500 * time.Millisecond

// Allocate gets a client id for a service, unless one is held.
func (c *Client) Allocate(ctx context.Context, service qmux.Service) error {
	if c.Holds(service) {
		return nil
	}
	request, _ := c.request(message.AllocateID, qmux.New(0x01).U8(uint8(service)))
	c.record(func(r *record) { r.Asked = asked{service, request.Transaction} })
	reply, err := c.exchange(ctx, request, 1)
	var handle message.Handle
	if err == nil {
		handle, err = message.ReadHandle(reply.TLVs)
	}
	if errors.Is(err, qmux.IDsExhausted) {
		err = fmt.Errorf("%w; other programs hold them all, or left them behind: reset the modem", err)
	}
	if err != nil {
		return fmt.Errorf("allocate a %v client id: %w", service, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.ledger.IDs, handle) || handle.Service != service {
		return fmt.Errorf("allocate a %v client id: %w", service, modem.ErrRestarted)
	}
	c.ids[service] = handle.Client
	return nil
}

// Holds reports whether the service has a client id.
func (c *Client) Holds(service qmux.Service) bool {
	_, held := c.handle(service)
	return held
}

func (c *Client) handle(service qmux.Service) (message.Handle, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, held := c.ids[service]
	return message.Handle{Service: service, Client: id}, held
}

// Release gives back a service's client id, if one is held.
func (c *Client) Release(ctx context.Context, service qmux.Service) error {
	if handle, held := c.handle(service); held {
		return c.release(ctx, handle)
	}
	return nil
}

// release strikes the id off before it goes. A kill in between leaks an id;
// the other order could release it again when it is another program's.
func (c *Client) release(ctx context.Context, h message.Handle) error {
	if err := cmp.Or(context.Cause(c.connected), context.Cause(ctx)); err != nil {
		return err
	}
	request, _ := c.request(message.ReleaseID, h.TLV())
	replies, done := c.expect(request)
	defer done()
	c.trace(modem.ToModem, request)
	c.forget(h)
	c.transmit(request)
	if _, err := c.await(ctx, replies, c.Timeout); err != nil { // a refusal means that it is free already
		return fmt.Errorf("release %v client id %d: %w", h.Service, h.Client, err)
	}
	return nil
}

// Mark notes that the modem has said that eMBMS is on, with the trace of our
// own request if it repeated that, else NoTag. A restart turns the switch off
// and forgets the trace, so while both last the recorded ids are still ours.
func (c *Client) Mark(trace message.Tag) {
	c.record(func(r *record) { r.Mark = message.Switch{On: true, Trace: trace} })
}

// Unmark notes that eMBMS may be off although the modem did not restart.
func (c *Client) Unmark() { c.record(func(r *record) { r.Mark = message.Switch{} }) }

// Disown forgets all ids, because the modem is restarting.
func (c *Client) Disown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.ids)
	c.ledger.update((*record).clear)
}

// Close ends the conversation and closes the transport. If the modem answers
// and the ids are still ours, it first calls tidy, if not nil, and releases
// them. Otherwise the record keeps them for the next Greet.
func (c *Client) Close(tidy func(context.Context)) error {
	c.end(ErrClosed)
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { c.disconnect(ErrClosed) })
	if err := c.releaseAll(ctx, tidy); err != nil {
		c.Logger.Debug("QMI client ids not released", "device", c.Device, "error", err)
	}
	err := c.closeTransport()
	c.reading.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	return errors.Join(err, c.ledger.close())
}

func (c *Client) releaseAll(ctx context.Context, tidy func(context.Context)) error {
	if err := c.verify(ctx); err != nil {
		return err
	}
	if tidy != nil {
		tidy(ctx)
	}
	// Newest first, so that NAS, which verify needs, is the last to go.
	for ids := c.recorded().IDs; len(ids) > 0; ids = c.recorded().IDs {
		if err := c.release(ctx, ids[len(ids)-1]); err != nil {
			return err
		}
	}
	return nil
}

// verify disowns the recorded ids if the modem has restarted since Mark: they
// are free then, or another program's. It fails if the modem does not answer.
func (c *Client) verify(ctx context.Context) error {
	r := c.recorded()
	nas := slices.IndexFunc(r.IDs, func(h message.Handle) bool { return h.Service == qmux.NAS })
	switch {
	case len(r.IDs) == 0 && r.Asked == asked{}:
		return nil
	case nas < 0 || !r.Mark.On:
		return c.ping(ctx) // an id still on its way arrives before the answer
	}
	request, _ := c.request(message.GetSwitch)
	request.Client = r.IDs[nas].Client
	reply, err := c.exchange(ctx, request, 1)
	if err != nil && !qmux.Refused(err) && !errors.Is(err, ErrUnanswered) {
		return err
	}
	now, unreadable := message.ReadSwitch(reply)
	if r.Mark.Trace == message.NoTag {
		now.Trace = message.NoTag
	}
	if err != nil || unreadable != nil || now != r.Mark {
		c.Logger.Info("modem has restarted; leaving its old QMI client ids alone", "device", c.Device)
		c.Disown()
	}
	return nil
}

// control follows what CTL says about ids. It sees each frame first, so an id
// is on record as soon as it has been read; and it records the id that a
// killed predecessor asked for but never read.
func (c *Client) control(f qmux.Frame) {
	handle, err := message.ReadHandle(f.TLVs)
	switch {
	case f.Kind == qmux.Response && f.ID == message.AllocateID:
		c.record(func(r *record) { r.settle(f.Transaction, handle, err == nil && f.Result() == nil) })
	case f.Kind != qmux.Indication:
	case f.ID == message.Sync:
		c.restarted("sync indication")
	case (f.ID == message.IDRevoked || f.ID == message.IDInvalid) && err == nil:
		if c.forget(handle) {
			c.end(fmt.Errorf("%w: it took back %v client id %d", modem.ErrRestarted, handle.Service, handle.Client))
		}
	}
}

// lose handles a modem that no longer knows one of our ids.
func (c *Client) lose(h message.Handle) {
	c.restarted(fmt.Sprintf("%v client id %d is unknown", h.Service, h.Client))
	c.forget(h)
	if h.Service == qmux.NAS {
		c.Disown() // verify cannot vouch for the rest
	}
}

// restarted handles a sign of a restart. Marked ids are left for verify to
// judge, since some modems send a sync indication for less.
func (c *Client) restarted(sign string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.ids) > 0 {
		c.end(fmt.Errorf("%w: %s", modem.ErrRestarted, sign))
	}
	if !c.ledger.Mark.On {
		clear(c.ids)
		c.ledger.update(func(r *record) { r.IDs = nil })
	}
}

// forget strikes an id off and reports whether this conversation used it.
func (c *Client) forget(h message.Handle) (used bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledger.update(func(r *record) { r.remove(h) })
	id, held := c.ids[h.Service]
	if used = held && id == h.Client; used {
		delete(c.ids, h.Service)
	}
	return used
}

func (c *Client) record(edit func(*record)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledger.update(edit)
}

func (c *Client) recorded() record {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.ledger.record
	r.IDs = slices.Clone(r.IDs)
	return r
}
