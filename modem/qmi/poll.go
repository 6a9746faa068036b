package qmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/client"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

const (
	// pollGap is the least pause between polls, whatever asks for them.
	pollGap = 100 * time.Millisecond
	// maxListMisses is how many polls in a row may fail to get the active list
	// from a modem that used to give it. After that no TMGI can be vouched for.
	maxListMisses = 2
)

func (d *driver) pollSoon() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// poll asks for what the modem may not volunteer. Without Interest it has no timer.
func (d *driver) poll() {
	var due <-chan time.Time
	for {
		select {
		case <-d.Done():
			return
		case <-d.wake:
		case <-due:
		}
		d.runErrands()
		if due = nil; !d.pollOnce(d.client.Context()) {
			continue
		}
		due = time.After(d.config.PollInterval)
		select {
		case <-d.Done():
		case <-time.After(min(pollGap, d.config.PollInterval)):
		}
	}
}

// runErrands sends what indications called for; their handlers must not block.
func (d *driver) runErrands() {
	var solicited bool
	var unwanted []modem.TMGI
	if d.locked(func() { solicited, unwanted, d.solicited, d.unwanted = d.solicited, d.unwanted, false, nil }); solicited {
		d.tellInterest()
	}
	for _, t := range unwanted {
		var held bool
		d.asking.Lock()
		if d.locked(func() { held = d.reception.holds(t) }); !held {
			d.cancel(t)
		}
		d.asking.Unlock()
	}
}

// pollOnce reports whether there was Interest throughout.
func (d *driver) pollOnce(ctx context.Context) bool {
	for _, query := range []func(context.Context){d.queryActive, d.querySignal, d.querySystem, d.querySAIs, d.queryAvailable} {
		var interested bool
		if d.locked(func() { interested = len(d.interest.Bearers) > 0 || d.interest.Location }); !interested {
			return false
		}
		query(ctx)
	}
	return true
}

// question makes a request and says when it did.
func (d *driver) question(ctx context.Context, id qmux.ID, tlvs ...qmux.TLV) (reply qmux.Frame, asked moment, err error) {
	d.locked(func() { asked = d.reception.tick() })
	reply, err = d.ask(ctx, id, tlvs...)
	return reply, asked, err
}

func (d *driver) queryActive(ctx context.Context) {
	_, err := d.queryList(ctx, message.ActiveList)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.listMisses++
	switch {
	case err == nil, !d.listsActive, len(d.reception.active()) == 0:
		d.listMisses = 0
	case d.listMisses <= maxListMisses:
	case errors.Is(err, client.ErrUnanswered):
		d.client.End(fmt.Errorf("%w: %w", modem.ErrSilent, err))
	default:
		d.listsActive = false
		d.inferLosses()
	}
}

func (d *driver) queryAvailable(ctx context.Context) {
	var wanted bool
	if d.locked(func() { wanted = len(d.interest.Bearers) > 0 }); wanted {
		_, _ = d.queryList(ctx, message.AvailableList) // without it, OnAirChanged is not emitted
	}
}

func (d *driver) queryList(ctx context.Context, which message.ListType) ([]modem.TMGI, error) {
	reply, asked, err := d.question(ctx, message.GetTMGIs, qmux.New(0x01).U8(uint8(which)))
	if err != nil {
		return nil, err
	}
	list, err := message.ReadTMGIList(reply.TLVs)
	if err != nil || list.Type != which {
		return nil, cmp.Or(err, qmux.ErrMalformed)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if which == message.ActiveList {
		d.listsActive = true
		d.reception.activeList(list.TMGIs, asked)
	} else if d.network.onAirNews < asked {
		d.network.setOnAir(list.TMGIs)
		d.inferLosses()
	}
	return list.TMGIs, nil
}

func (d *driver) querySAIs(ctx context.Context) {
	reply, asked, err := d.question(ctx, message.GetSAIs)
	serving, listed, unreadable := message.ReadSAIs(reply)
	d.mu.Lock()
	defer d.mu.Unlock()
	// An empty answer means "none" only from a modem that has shown that it can tell.
	if err == nil && unreadable == nil && (listed || d.network.hasSAIs) && d.network.saiNews < asked {
		d.network.setSAIs(serving)
	}
}

func (d *driver) querySystem(ctx context.Context) {
	var asked moment
	d.locked(func() { asked = d.reception.tick() })
	system, complete := locate(ctx, d.ask)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.network.hasSystemInfo = d.network.hasSystemInfo || complete
	if d.network.systemNews > asked { // the indication may have left parts out
		system = d.network.system.Or(system)
	}
	d.network.setSystem(system)
	d.inferLosses()
}

func (d *driver) querySignal(ctx context.Context) {
	var wanted bool
	if d.locked(func() { wanted = len(d.reception.active()) > 0 }); !wanted {
		return
	}
	areas, err := measure(ctx, d.ask)
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil {
		d.reception.missSignal()
	} else {
		d.reception.signal(areas)
	}
}

// asker makes a request.
type asker func(context.Context, qmux.ID, ...qmux.TLV) (qmux.Frame, error)

// locate asks for system information and, unless that is complete, fills its
// gaps from the serving system.
func locate(ctx context.Context, ask asker) (system message.System, complete bool) {
	if reply, err := ask(ctx, message.GetSystem); err == nil {
		system = message.ReadSystem(reply)
	}
	if system.Service == modem.Unsupported || (system.Service == modem.Supported && !system.Cell.PLMN.IsZero()) {
		return system, true
	}
	// Without service a modem may refuse, and give its registration state all the same.
	if reply, err := ask(ctx, message.ServingSystem); err == nil || errors.Is(err, qmux.Unavailable) {
		serving := message.ReadServingSystem(reply)
		system.Cell.PLMN = cmp.Or(system.Cell.PLMN, serving.Cell.PLMN)
		if !system.Cell.HasID {
			system.Cell = cmp.Or(serving.Cell, system.Cell)
		}
		system = system.Or(serving)
	}
	return system, false
}

// measure prefers the extended message, which says which TMGIs each area carries.
func measure(ctx context.Context, ask asker) (areas []modem.AreaSignal, err error) {
	for _, id := range []qmux.ID{message.GetSignalExt, message.GetSignal} {
		var reply qmux.Frame
		if reply, err = ask(ctx, id); err == nil {
			if areas, err = message.ReadSignal(reply); err == nil {
				return areas, nil
			}
		}
	}
	return nil, err
}
