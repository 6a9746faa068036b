package at

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// ProbeResult is what harmless queries tell of a modem.
type ProbeResult struct {
	// Info.Driver is the configured dialect, or else the first that answers. If
	// none does it is empty, and Activation is modem.Unsupported.
	Info       modem.Info
	SIM        SIM
	RadioOff   bool
	Registered modem.Support // on an LTE network
	Cell       modem.Cell    // as far as the modem's present settings show it
}

// Probe finds out what a modem is and offers, and changes none of its settings.
// A modem without eMBMS or without a SIM is a result, not an error.
func Probe(ctx context.Context, config Config) (ProbeResult, error) {
	d, err := connect(config, func(modem.Event) {})
	if err != nil {
		return ProbeResult{}, err
	}
	defer d.hangUp()
	var result ProbeResult
	err = d.during(ctx, func(ctx context.Context) error {
		if err := d.channel.Greet(ctx); err != nil {
			return err
		}
		d.identify(ctx)
		result.SIM, result.RadioOff = d.readSIM(ctx), d.readRadio(ctx) != nil
		result.Registered, result.Cell = d.probeNetwork(ctx)
		d.probeDialect(ctx)
		return nil
	})
	result.Info = d.info
	if err != nil {
		return result, fmt.Errorf("probe the modem on %s: %w", config.Device, err)
	}
	return result, nil
}

func (d *driver) probeNetwork(ctx context.Context) (modem.Support, modem.Cell) {
	t := newTracker(func(modem.Event) {})
	for _, line := range d.ask(ctx, askRegistration, nil).Named("+CEREG") {
		_ = t.observeRegistration(line) // an odd reply leaves it unknown
	}
	switch t.registration.state {
	case attachmentUnknown:
		return modem.SupportUnknown, modem.Cell{}
	case detached:
		return modem.Unsupported, modem.Cell{}
	}
	cell := t.registration.cell
	operator, _ := d.ask(ctx, askOperator, nil).Last("+COPS")
	cell.PLMN, _ = parseOperator(operator)
	return modem.Supported, cell
}

func (d *driver) probeDialect(ctx context.Context) {
	name, activation := d.config.Dialect, modem.Supported
	if name != "" {
		activation = d.speaks(ctx, kindNamed(name))
	} else if name = d.detect(ctx); name == "" {
		d.describe(dialectKind{}, modem.Unsupported)
		return
	}
	kind := kindNamed(name)
	d.update(func(*tracker) { d.dialect = kind.attach(d) })
	for _, poll := range d.dialect.polls() {
		poll(ctx)
	}
	d.describe(kind, activation)
}

// Reset restarts the modem (TS 27.007 8.2), which drops unicast too. The port
// must be free. The command is sent even to a modem that answers nothing; the
// error then wraps modem.ErrSilent, since nobody can tell whether it obeyed.
func Reset(ctx context.Context, config Config) error {
	d, err := connect(config, func(modem.Event) {})
	if err != nil {
		return err
	}
	defer d.hangUp()
	var sent bool
	err = d.during(ctx, func(ctx context.Context) error {
		greeting, cancel := context.WithTimeout(ctx, d.config.CommandTimeout/4)
		defer cancel()
		if err := d.channel.Greet(greeting); errors.Is(err, modem.ErrUnplugged) {
			return err
		}
		sent = true
		return d.send(ctx, "AT+CFUN=1,1")
	})
	// A modem may leave the bus, or start afresh, before it has said OK.
	if err == nil || sent && (errors.Is(err, modem.ErrUnplugged) || errors.Is(err, wire.ErrTimeout)) {
		return nil
	}
	return fmt.Errorf("reset the modem on %s: %w", config.Device, err)
}
