package qmi

import (
	"context"
	"errors"
	"fmt"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/client"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

// ProbeResult is what a modem tells when only asked. The SIM is not asked
// about: a modem without one shows as not Registered.
type ProbeResult struct {
	Info       modem.Info
	Transport  Transport     // the one that was used, never Auto
	Online     modem.Support // the radio is on
	Registered modem.Support // in full LTE service
	Coverage   modem.Coverage
	Cell       modem.Cell
}

// Probe describes a modem and changes nothing in it. A modem without eMBMS is
// no error: its capabilities say so.
func Probe(ctx context.Context, config Config) (result ProbeResult, err error) {
	err = converse(ctx, config, "probe", func(c *client.Client) error {
		result = probe(ctx, c, config)
		return errors.Join(context.Cause(c.Context()), context.Cause(ctx))
	})
	return result, err
}

func probe(ctx context.Context, c *client.Client, config Config) ProbeResult {
	ask := func(ctx context.Context, id qmux.ID, tlvs ...qmux.TLV) (qmux.Frame, error) {
		if err := c.Allocate(ctx, id.Service()); err != nil {
			return qmux.Frame{}, err
		}
		return c.Call(ctx, id, tlvs...)
	}
	result := ProbeResult{Info: identity(ctx, c, config), Transport: Transport(c.Transport())}
	if reply, err := ask(ctx, message.GetMode); err == nil && reply.TLVs.Has(0x01) {
		result.Online = message.SupportOf(reply.TLVs.Read(0x01).U8() == message.ModeOnline)
	}
	system, _ := locate(ctx, ask)
	if result.Registered, result.Coverage = system.Service, coverageOf(system); system.Service != modem.Unsupported {
		result.Cell = system.Cell
	}

	offers := &result.Info.Capabilities
	offers.Activation = offered(ask(ctx, message.GetSwitch))
	if offers.Activation == modem.SupportUnknown {
		offers.Activation = offered(ask(ctx, message.GetTMGIs, qmux.New(0x01).U8(uint8(message.ActiveList))))
	}
	offers.ServiceAreas = offered(ask(ctx, message.GetSAIs))
	if _, err := measure(ctx, ask); err == nil || qmux.Lacking(err) {
		offers.Quality = message.SupportOf(err == nil)
	}
	return result
}

// offered judges a query's answer. "Out of call" shows that it was understood.
func offered(reply qmux.Frame, err error) modem.Support {
	switch {
	case qmux.Lacking(err):
		return modem.Unsupported
	case errors.Is(err, qmux.OutOfCall), err == nil && len(reply.TLVs) > 1:
		return modem.Supported
	}
	return modem.SupportUnknown
}

// identity gives what needs no eMBMS, leaving out what the modem will not tell.
func identity(ctx context.Context, c *client.Client, config Config) modem.Info {
	info := modem.Info{Driver: driverName, Device: config.Device, Interface: config.Interface}
	info.Capabilities.SuspensionNotice = message.SupportOf(config.Suspension != nil)
	if c.Allocate(ctx, qmux.DMS) == nil {
		text := func(id qmux.ID) string {
			reply, _ := c.Call(ctx, id)
			return message.ReadText(reply.TLVs)
		}
		info.Manufacturer, info.Model, info.Revision = text(message.Manufacturer), text(message.Model), text(message.Revision)
	}
	return info
}

// Reset restarts the modem, which drops its unicast connections too. It needs
// no driver, only a modem that still answers, and does not wait for its return.
func Reset(ctx context.Context, config Config) error {
	return converse(ctx, config, "reset", func(c *client.Client) error {
		if err := c.Allocate(ctx, qmux.DMS); err != nil {
			return err
		}
		_, err := c.Call(ctx, message.SetMode, qmux.New(0x01).U8(message.ModeReset))
		ended := context.Cause(c.Context())
		if err != nil && !errors.Is(ended, modem.ErrUnplugged) && !errors.Is(ended, modem.ErrRestarted) {
			return err // otherwise it restarted before it could answer
		}
		c.Disown()
		return nil
	})
}

// converse holds a short conversation without a driver.
func converse(ctx context.Context, config Config, verb string, talk func(*client.Client) error) error {
	c, err := config.connect(ctx)
	if err != nil {
		return err
	}
	if err = c.Greet(ctx); err == nil {
		err = talk(c)
	}
	if err = errors.Join(err, c.Close(nil)); err != nil {
		return fmt.Errorf("%s QMI modem %s: %w", verb, config.Device, explain(err))
	}
	return nil
}
