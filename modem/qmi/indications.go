package qmi

import (
	"fmt"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// handlerOf gives the function that takes an indication, or nil. Each needs mu.
func handlerOf(id qmux.ID) func(*driver, qmux.Frame) error {
	switch id {
	case message.Activate:
		return (*driver).onActivation
	case message.Deactivate:
		return (*driver).onDeactivation
	case message.TMGIsChanged:
		return (*driver).onTMGIs
	case message.SAIsChanged:
		return (*driver).onSAIs
	case message.InterestAsked:
		return (*driver).onInterestAsked
	case message.PacketStatus:
		return (*driver).onPacketStatus
	case message.SwitchChanged:
		return (*driver).onSwitch
	case message.SystemChanged:
		return (*driver).onSystem
	case message.ServingSystem:
		return (*driver).onServingSystem
	}
	return nil
}

func (d *driver) indication(f qmux.Frame) {
	handle := handlerOf(f.ID)
	if s := d.config.Suspension; s != nil && f.ID == s.id() {
		handle = (*driver).onSuspension
	}
	if handle == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := handle(d, f); err != nil {
		d.network.emit(modem.Malformed{Cause: fmt.Errorf("indication %v: %w", f.ID, err)})
		d.pollSoon() // to learn what it should have said
	}
}

func (d *driver) onActivation(f qmux.Frame) error {
	o, err := message.ReadOutcome(f.TLVs)
	if err != nil {
		return err
	}
	if d.reception.holds(o.TMGI) {
		if d.reception.outcome(o); o.Status == message.Active {
			d.pollSoon() // for the first measurement
		}
	} else if o.Status == message.Active && f.Client != qmux.Broadcast && len(d.unwanted) < message.MaxTMGIs {
		d.unwanted = append(d.unwanted, o.TMGI)
		d.pollSoon()
	}
	return nil
}

func (d *driver) onDeactivation(f qmux.Frame) error {
	o, err := message.ReadOutcome(f.TLVs)
	if err == nil {
		d.reception.stopped(o.TMGI)
	}
	return err
}

func (d *driver) onTMGIs(f qmux.Frame) error {
	list, err := message.ReadTMGIList(f.TLVs)
	if err != nil {
		return err
	}
	switch list.Type {
	case message.ActiveList:
		d.reception.activeList(list.TMGIs, now)
	case message.AvailableList:
		d.network.onAirNews = d.reception.tick()
		d.network.setOnAir(list.TMGIs)
		d.inferLosses()
	case message.WarningList:
		d.reception.warning(list)
	}
	return nil
}

// inferLosses stands in for the active list of a modem that will not give it.
// It needs mu.
func (d *driver) inferLosses() {
	for _, t := range d.reception.active() {
		if !d.listsActive && d.network.rulesOut(t) {
			d.reception.lose(t, errDropped)
		}
	}
}

func (d *driver) onSAIs(f qmux.Frame) error {
	serving, _, err := message.ReadSAIs(f)
	if err == nil {
		d.network.saiNews = d.reception.tick()
		d.network.setSAIs(serving)
	}
	return err
}

func (d *driver) onInterestAsked(qmux.Frame) error {
	d.solicited = true
	d.pollSoon()
	return nil
}

func (d *driver) onPacketStatus(f qmux.Frame) error {
	if f.TLVs.Read(0x01).U8() != message.CallDown {
		return nil
	}
	reason, technology := message.ReadEndReason(f.TLVs), f.TLVs.Read(0x13).U16()
	toUsAlone := f.Client != qmux.Broadcast
	if technology == message.TechnologyEMBMS || reason == message.EndSwitchedOff || (technology == 0 && toUsAlone) {
		d.endCall(reason.String(), true)
	} else {
		d.pollSoon() // probably a unicast call; the active list will tell
	}
	return nil
}

func (d *driver) onSwitch(f qmux.Frame) error {
	state, err := message.ReadSwitch(f)
	if err == nil && !state.On {
		d.endCall(message.EndSwitchedOff.String(), true)
	}
	return err
}

func (d *driver) onSystem(f qmux.Frame) error {
	d.network.systemNews = d.reception.tick()
	d.network.setSystem(message.ReadSystem(f))
	d.inferLosses()
	return nil
}

// onServingSystem prefers system information where there is any, since two
// sources that differ in detail would make the cell flap.
func (d *driver) onServingSystem(f qmux.Frame) error {
	if d.network.hasSystemInfo {
		d.pollSoon()
		return nil
	}
	d.network.systemNews = d.reception.tick()
	d.network.setSystem(message.ReadServingSystem(f))
	d.inferLosses()
	return nil
}

func (d *driver) onSuspension(f qmux.Frame) error {
	notice, err := d.config.Suspension.read(f.TLVs)
	if err == nil {
		d.network.emit(notice)
	}
	return err
}
