package qmi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/client"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/netdev"
	"mbmsd/modem/qmi/internal/qmux"
)

const (
	// switchPause spaces the looks at a switch that is still turning on.
	switchPause = 50 * time.Millisecond
	// callPatience is how many command timeouts the eMBMS call may take to come up.
	callPatience = 5
)

// start follows the order that firmware needs: the switch before the call, and
// registration before the call, whose coming up brings the first SAI list.
// Only the switch, the call and what a mux id needs are essential.
func (d *driver) start(ctx context.Context) error {
	for _, step := range []func(context.Context) error{
		d.client.Greet, d.allocate, d.switchOn, d.identify, d.prepareLink, d.startCall, d.listenForNotices, d.survey,
	} {
		err := step(ctx)
		if ended := d.Err(); ended != nil {
			return ended
		} else if err != nil {
			return explain(err)
		}
	}
	return context.Cause(ctx)
}

// explain adds the reason of package modem that a refusal amounts to.
func explain(err error) error {
	switch {
	case errors.Is(err, qmux.NotReady), errors.Is(err, qmux.WrongState), errors.Is(err, qmux.CallFailed):
		return fmt.Errorf("%w: %w", modem.ErrNotReady, err)
	case errors.Is(err, client.ErrUnanswered):
		return fmt.Errorf("%w: %w", modem.ErrSilent, err)
	}
	return err
}

// essential judges the answer to a request without which there is no eMBMS.
func essential(what string, err error) error {
	switch {
	case err == nil, errors.Is(err, qmux.NoEffect):
		return nil
	case qmux.Lacking(err):
		return fmt.Errorf("%w: %s: %w", modem.ErrUnsupported, what, err)
	}
	return fmt.Errorf("%s: %w", what, err)
}

// optional makes a request that the modem is free to refuse.
func (d *driver) optional(ctx context.Context, id qmux.ID, tlvs ...qmux.TLV) {
	if _, err := d.ask(ctx, id, tlvs...); err != nil {
		d.config.Logger.Debug("optional QMI request failed", "device", d.config.Device, "error", err)
	}
}

func enable(typ uint8) qmux.TLV { return qmux.New(typ).Bool(true) }

func (d *driver) allocate(ctx context.Context) error {
	if err := d.client.Allocate(ctx, qmux.NAS); err != nil {
		return err
	}
	return d.client.Allocate(ctx, qmux.WDS)
}

func (d *driver) identify(ctx context.Context) error {
	d.info = identity(ctx, d.client, d.config)
	return d.client.Release(ctx, qmux.DMS)
}

func (d *driver) switchOn(ctx context.Context) error {
	const servingSystem, systemInfo, switchState = 0x13, 0x18, 0x1F
	d.optional(ctx, message.RegisterNAS, enable(servingSystem), enable(systemInfo), enable(switchState))
	trace := message.Tag(1 + rand.N(math.MaxInt16))
	_, err := d.ask(ctx, message.SetSwitch, enable(0x01), trace.TLV(0x10))
	if err := essential("switch eMBMS on", err); err != nil {
		return err
	}
	// The response only acknowledges. If the modem will not tell, the call does.
	d.retry(ctx, func() bool {
		reply, err := d.ask(ctx, message.GetSwitch)
		state, unreadable := message.ReadSwitch(reply)
		if err != nil || unreadable != nil {
			return false
		}
		if state.On {
			if state.Trace != trace {
				state.Trace = message.NoTag
			}
			d.client.Mark(state.Trace)
		}
		return !state.On
	})
	return nil
}

// retry calls again until it returns false or a command timeout has passed.
func (d *driver) retry(ctx context.Context, again func() bool) {
	for deadline := time.Now().Add(d.config.CommandTimeout); again() && time.Now().Before(deadline); {
		select {
		case <-time.After(switchPause):
		case <-ctx.Done():
			return
		}
	}
}

func (d *driver) prepareLink(ctx context.Context) (err error) {
	link := netdev.Link{
		Sysfs: d.config.SysfsRoot, Name: d.config.Interface, MuxID: d.config.MuxID,
		Shared: Transport(d.client.Transport()) != Direct,
	}
	d.info.Interface, err = link.Prepare(formatService{ctx, d})
	return errors.Join(err, d.client.Release(ctx, qmux.WDA))
}

// formatService is netdev.Modem for the length of one Prepare.
type formatService struct {
	ctx context.Context
	*driver
}

func (s formatService) Format() (message.Format, error) {
	return s.exchange(message.GetFormat, 0x10, nil)
}

func (s formatService) SetFormat(f message.Format) (message.Format, error) {
	if _, err := s.exchange(message.SetFormat, 0x17, f.TLVs()); err != nil && !errors.Is(err, qmux.ErrMalformed) {
		return message.Format{}, err
	}
	return s.Format()
}

func (s formatService) exchange(id qmux.ID, endpointTLV uint8, tlvs qmux.TLVs) (message.Format, error) {
	if err := s.client.Allocate(s.ctx, qmux.WDA); err != nil {
		return message.Format{}, err
	}
	if s.config.MuxID != 0 {
		tlvs = append(tlvs, s.config.Endpoint.wire().TLV(endpointTLV))
	}
	reply, err := s.ask(s.ctx, id, tlvs...)
	if err != nil {
		return message.Format{}, err
	}
	return message.ReadFormat(reply.TLVs)
}

func (d *driver) startCall(ctx context.Context) (err error) {
	if id := d.config.MuxID; id != 0 {
		_, err := d.ask(ctx, message.BindMux, message.BindRequest(d.config.Endpoint.wire(), id)...)
		if err != nil && !errors.Is(err, qmux.NoEffect) {
			return fmt.Errorf("bind mux id %d: %w", id, err)
		}
	}
	const tmgiLists, saiList, serviceInterest = 0x10, 0x17, 0x20
	d.optional(ctx, message.RegisterWDS, enable(tmgiLists), enable(saiList), enable(serviceInterest))

	var reply qmux.Frame
	d.retry(ctx, func() bool {
		reply, err = d.client.CallSlow(ctx, callPatience, message.StartNetwork, message.CallRequest())
		return err != nil && message.ReadEndReason(reply.TLVs) == message.EndNotEnabled
	})
	if errors.Is(err, qmux.CallFailed) {
		err = fmt.Errorf("%w: %v", err, message.ReadEndReason(reply.TLVs))
	}
	if err := essential("start the eMBMS call", err); err != nil {
		return err
	}
	if r := reply.TLVs.Read(0x01); r.Len() >= 4 {
		d.call = qmux.TLVs{qmux.New(0x01).U32(r.U32())}
	}
	d.locked(func() { d.callUp = true })
	d.info.Capabilities.Activation = modem.Supported
	return nil
}

// listenForNotices gets the client id that a declared indication is sent to.
func (d *driver) listenForNotices(ctx context.Context) error {
	if s := d.config.Suspension; s != nil {
		if err := d.client.Allocate(ctx, s.id().Service()); err != nil {
			d.config.Logger.Warn("the declared suspension indication cannot arrive", "device", d.config.Device, "error", err)
			d.info.Capabilities.SuspensionNotice = modem.SupportUnknown
		}
	}
	return nil
}

// survey stops what an earlier run left active and tells the radio's state.
func (d *driver) survey(ctx context.Context) error {
	leftovers, _ := d.queryList(ctx, message.ActiveList)
	for _, t := range leftovers {
		d.optional(ctx, message.Deactivate, deactivateRequest(t)...)
	}
	d.querySystem(ctx)
	d.querySAIs(ctx)
	_, _ = d.queryList(ctx, message.AvailableList)
	if _, err := measure(ctx, d.ask); err == nil {
		d.info.Capabilities.Quality = modem.Supported
	}
	d.locked(func() {
		if d.network.hasSAIs {
			d.info.Capabilities.ServiceAreas = modem.Supported
		}
	})
	return nil
}
