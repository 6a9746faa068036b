// Package qmi drives the eMBMS functions of a Qualcomm modem: over its
// character device, through qmi-proxy, or over QRTR. docs/qmi.md says which
// messages it uses and what they rest on. It has not run on a real modem.
package qmi

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/internal/sorted"
	"mbmsd/modem/qmi/internal/client"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// driverName is the name in modem.Info.
const driverName = "qmi"

type driver struct {
	config  Config
	client  *client.Client
	info    modem.Info
	call    qmux.TLVs // the handle of the eMBMS call, if the modem gave one
	wake    chan struct{}
	polling sync.WaitGroup
	close   func() error

	// asking is held across a request about a TMGI and its bookkeeping, so that
	// requests reach the modem in the order of the books. Take it before mu.
	asking sync.Mutex

	mu          sync.Mutex // held while emitting, which keeps events in order
	callUp      bool
	interest    modem.Interest
	solicited   bool         // the modem has asked for the service interest
	unwanted    []modem.TMGI // became active after we had given up on them
	listsActive bool         // the modem gives its active list when asked
	listMisses  int
	reception   reception
	network     network
}

// Open starts a conversation with a modem, as modem.Driver describes. Its
// error wraps one of package modem's where the cause is known.
func Open(ctx context.Context, config Config, emit modem.Emit) (modem.Driver, error) {
	c, err := config.connect(ctx)
	if err != nil {
		return nil, err
	}
	d := newDriver(config.withDefaults(), c, emit)
	if err := d.start(ctx); err != nil {
		_ = d.Close() // err says more
		return nil, fmt.Errorf("open QMI modem %s: %w", config.Device, err)
	}
	d.polling.Go(d.poll)
	return d, nil
}

func newDriver(config Config, c *client.Client, emit modem.Emit) *driver {
	d := &driver{config: config, client: c, wake: make(chan struct{}, 1)}
	whileAlive := func(e modem.Event) {
		if d.Err() == nil {
			emit(e)
		}
	}
	d.reception, d.network = newReception(whileAlive), network{emit: whileAlive}
	c.Indication = d.indication
	c.Malformed = func(err error) { d.locked(func() { whileAlive(modem.Malformed{Cause: err}) }) }
	d.close = sync.OnceValue(func() error {
		d.locked(func() { // so that no event is on its way
			c.End(client.ErrClosed)
			d.reception.stopTimers()
		})
		d.polling.Wait()
		return c.Close(d.hangUp)
	})
	return d
}

func (d *driver) Info() modem.Info      { return d.info }
func (d *driver) Done() <-chan struct{} { return d.client.Context().Done() }
func (d *driver) Err() error            { return context.Cause(d.client.Context()) }
func (d *driver) Close() error          { return d.close() }

func (d *driver) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

// hangUp stops our TMGIs and the call. eMBMS stays on: the switch is modem-wide.
func (d *driver) hangUp(ctx context.Context) {
	var held []modem.TMGI
	d.locked(func() { held = d.reception.held() })
	for _, t := range held {
		d.client.Post(message.Deactivate, deactivateRequest(t)...)
	}
	if d.call != nil {
		_, _ = d.client.Call(ctx, message.StopNetwork, d.call...) // releasing the id ends the call too
	}
}

// ask makes a request during the conversation, which it ends if the call is gone.
func (d *driver) ask(ctx context.Context, id qmux.ID, tlvs ...qmux.TLV) (qmux.Frame, error) {
	if err := d.Err(); err != nil {
		return qmux.Frame{}, err
	}
	reply, err := d.client.Call(ctx, id, tlvs...)
	if errors.Is(err, qmux.OutOfCall) && id.Service() == qmux.WDS {
		// Behind qmi-proxy this may be a restart that we were not told of, and
		// the id another program's by now.
		d.locked(func() { d.endCall("the modem says that it is not up", Transport(d.client.Transport()) != Proxy) })
	}
	if ended := d.Err(); err != nil && ended != nil {
		return reply, ended
	}
	return reply, err
}

// callEnded is a restart as far as the owner goes: all that was asked is lost.
type callEnded string

func (e callEnded) Error() string { return "eMBMS call ended: " + string(e) }
func (callEnded) Unwrap() error   { return modem.ErrRestarted }

// endCall needs mu.
func (d *driver) endCall(why string, idsSurvive bool) {
	if !d.callUp || d.Err() != nil {
		return
	}
	if idsSurvive {
		d.client.Unmark()
	}
	d.client.End(callEnded(why))
}

func (d *driver) Activate(ctx context.Context, a modem.Activation) error {
	if err := d.activate(ctx, a); err != nil {
		return fmt.Errorf("activate TMGI %v on %s: %w", a.TMGI, d.config.Device, err)
	}
	return nil
}

func (d *driver) activate(ctx context.Context, a modem.Activation) (err error) {
	d.asking.Lock()
	defer d.asking.Unlock()
	var request *activation
	if d.locked(func() { request, err = d.reception.request(a.TMGI) }); err != nil {
		return err
	}
	reply, err := d.ask(ctx, message.Activate, message.ActivateRequest(a, request.tag)...)
	extended := extendedError(reply, err)
	underWay := extended == message.BeingActivated || errors.Is(err, qmux.NoEffect)

	d.mu.Lock()
	switch {
	case !d.reception.awaits(request): // the outcome overtook the response
		err = nil
	case err == nil || underWay:
		d.reception.accept(request, underWay, time.AfterFunc(d.config.ActivationTimeout, func() { d.expire(request) }).Stop)
		err = nil
	default:
		d.reception.withdraw(request)
	}
	unwanted := err != nil && !qmux.Refused(err) && !d.reception.holds(a.TMGI)
	d.mu.Unlock()

	if unwanted { // the modem may yet carry it out
		d.cancel(a.TMGI)
	}
	if underWay {
		d.pollSoon()
	}
	if extended != 0 && err != nil {
		return fmt.Errorf("%w, cause %d", err, extended)
	}
	return err
}

// expire gives up on an activation whose outcome has not come.
func (d *driver) expire(request *activation) {
	d.asking.Lock()
	defer d.asking.Unlock()
	var overdue bool
	d.locked(func() {
		if overdue = d.reception.awaits(request); overdue {
			d.reception.lose(request.tmgi, fmt.Errorf("no outcome of the activation within %v", d.config.ActivationTimeout))
		}
	})
	if overdue {
		d.cancel(request.tmgi)
	}
}

// cancel stops a TMGI that is not on the books. It needs asking.
func (d *driver) cancel(t modem.TMGI) {
	if d.Err() == nil {
		d.client.Post(message.Deactivate, deactivateRequest(t)...)
	}
}

func (d *driver) Deactivate(ctx context.Context, t modem.TMGI) error {
	if t.PLMN.IsZero() {
		return nil // Activate takes no such TMGI
	}
	d.asking.Lock()
	defer d.asking.Unlock()
	d.locked(func() { d.reception.forget(t) })
	reply, err := d.ask(ctx, message.Deactivate, deactivateRequest(t)...)
	switch extendedError(reply, err) {
	case message.NotOurs, message.NotActive, message.BeingStopped:
		return nil
	case message.BeingActivated: // it is cancelled when its outcome comes
		return nil
	}
	if err != nil && !errors.Is(err, qmux.NoEffect) {
		return fmt.Errorf("deactivate TMGI %v on %s: %w", t, d.config.Device, err)
	}
	return nil
}

func deactivateRequest(t modem.TMGI) qmux.TLVs {
	return qmux.TLVs{message.AppendTMGI(qmux.New(0x01), t)}
}

func extendedError(reply qmux.Frame, err error) uint16 {
	if !errors.Is(err, qmux.Extended) {
		return 0
	}
	return reply.TLVs.Read(0x10).U16()
}

func (d *driver) Watch(_ context.Context, interest modem.Interest) error {
	interest.Bearers = slices.Compact(sorted.TMGIs(interest.Bearers))
	var before modem.Interest
	d.locked(func() { before, d.interest = d.interest, interest })
	changed := !slices.Equal(before.Bearers, interest.Bearers)
	if changed {
		d.tellInterest()
	}
	if changed || before.Location != interest.Location {
		d.pollSoon()
	}
	return d.Err()
}

// tellInterest lets the modem prefer a frequency that carries our bearers
// (TS 36.331 5.8.5). Nothing depends on its answer.
func (d *driver) tellInterest() {
	d.asking.Lock()
	defer d.asking.Unlock()
	var bearers []modem.TMGI
	d.locked(func() {
		for _, t := range d.interest.Bearers {
			if t = t.In(d.network.system.Cell.PLMN); !t.PLMN.IsZero() {
				bearers = append(bearers, t)
			}
		}
	})
	if d.Err() == nil {
		d.client.Post(message.SetInterest, qmux.AppendList(qmux.New(0x01), bearers, message.MaxTMGIs, message.AppendTMGI))
	}
}
