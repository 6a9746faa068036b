package at

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// setUp makes every setting afresh, since a modem keeps none across a reset.
func (d *driver) setUp(ctx context.Context) error {
	if err := d.channel.Greet(ctx); err != nil {
		return err
	}
	d.try(ctx, "ATE0")
	d.update(func(t *tracker) { t.echoed = false })
	d.try(ctx, "AT+CMEE=1")
	if err := cmp.Or(d.readSIM(ctx).problem(), d.readRadio(ctx)); err != nil {
		return err
	}
	d.identify(ctx)
	name := d.config.Dialect
	if name == "" {
		if name = d.detect(ctx); name == "" {
			return fmt.Errorf("%w: it answers none of %s", modem.ErrUnsupported, strings.Join(Dialects(), ", "))
		}
	}
	kind := kindNamed(name)
	d.update(func(*tracker) { d.dialect, d.enabling = kind.attach(d), true })

	d.sendInitCommands(ctx)
	if err := d.dialect.enable(ctx); err != nil {
		return explainEnable(err)
	}
	d.try(ctx, "AT+CEREG=2", numericOperator)
	for _, poll := range d.polls() {
		poll(ctx)
	}
	d.releaseAll(ctx)
	d.update(func(t *tracker) {
		t.echoIsOff = !t.echoed
		t.publishCoverage()
	})
	d.describe(kind, modem.Supported)
	return nil
}

func (d *driver) sendInitCommands(ctx context.Context) {
	for _, command := range d.config.InitCommands {
		if err := d.ask(ctx, command, nil).Err; err != nil && ctx.Err() == nil {
			d.config.Logger.Warn("modem init command failed", "command", withoutArguments(command), "error", err)
		}
	}
}

// switchOn sends the command without which there is no eMBMS. Starting that
// part of the firmware may take longer than a query.
func (d *driver) switchOn(ctx context.Context, text string, read func(wire.Reply)) error {
	if err := d.askWithin(ctx, 2*d.config.CommandTimeout, text, read).Err; err != nil {
		return fmt.Errorf("%s: %w", text, err)
	}
	return nil
}

func explainEnable(err error) error {
	switch {
	case simFromRefusal(err) != SIMUnknown, isUnanswered(err):
		return fmt.Errorf("%w: %w", modem.ErrNotReady, err)
	case isRefusal(err):
		return fmt.Errorf("%w: %w", modem.ErrUnsupported, err)
	}
	return err
}

// describe completes the Info, once the dialect's polls have run.
func (d *driver) describe(kind dialectKind, activation modem.Support) {
	offers := modem.Capabilities{
		Activation: activation, MaxActive: cmp.Or(d.config.MaxActive, kind.maxActive),
		Quality:          modem.Unsupported, // no dialect measures the MBSFN signal
		SuspensionNotice: modem.Unsupported,
	}
	if d.config.SuspensionURC != "" {
		offers.SuspensionNotice = modem.Supported
	}
	d.update(func(t *tracker) {
		if t.sais != nil {
			offers.ServiceAreas = modem.Supported
		} else if !kind.hasSAIs {
			offers.ServiceAreas = modem.Unsupported
		}
	})
	d.info.Driver, d.info.Capabilities = kind.name, offers
}
