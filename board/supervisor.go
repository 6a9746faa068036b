package board

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"mbmsd/hal/gpio"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
	"mbmsd/modem/supervise"
)

// NewSupervisor gives a supervisor for the modem that the settings describe. It
// fails only as Validate does: a missing modem is told by a Down event. The
// logger, which may be nil, also serves the drivers that have none.
func NewSupervisor(s Settings, logger *slog.Logger, emit modem.Emit) (*supervise.Supervisor, error) {
	s.AT.Logger, s.QMI.Logger = cmp.Or(s.AT.Logger, logger), cmp.Or(s.QMI.Logger, logger)
	f, err := newFinder(s)
	if err != nil {
		return nil, err
	}
	options := supervise.Options{Open: f.open, Paths: f.watched(), ResetInterval: s.ResetInterval, Logger: logger}
	if s.AllowReset {
		options.Reset = f.reset
	}
	if s.AllowPowerCycle {
		options.PowerCycle = func(ctx context.Context) error { return gpio.Play(ctx, f.catalog.Boards[s.Board].PowerCycle) }
	}
	return supervise.New(options, emit), nil
}

// open tries the ports in turn. The error wraps one port's only, so that the
// supervisor has one cause to act on.
func (f *finder) open(ctx context.Context, emit modem.Emit) (modem.Driver, error) {
	ports, err := f.ports(ctx)
	if err != nil {
		return nil, err
	}
	var failure error
	for len(ports) > 0 && ctx.Err() == nil {
		port := ports[0]
		var told atomic.Bool
		driver, err := f.openPort(ctx, port, func(e modem.Event) {
			if _, saysNothing := e.(modem.Malformed); !saysNothing {
				told.Store(true)
			}
			emit(e)
		})
		if err == nil || errors.Is(err, modem.ErrNotReady) { // it is the right port, SIM or no SIM
			f.last = port
		}
		if err == nil {
			return driver, nil
		}
		if failure = preferCause(failure, err); told.Load() {
			break // what it told must be voided by a Down before another port tells more
		}
		ports = slices.DeleteFunc(ports[1:], func(p Port) bool { return sharesFailure(p, port, err) })
	}
	return nil, cmp.Or(failure, ctx.Err())
}

func (f *finder) openPort(ctx context.Context, p Port, emit modem.Emit) (modem.Driver, error) {
	if p.Role == RoleAT {
		driver, err := at.Open(ctx, f.atConfig(p), emit)
		if err != nil {
			return nil, err
		}
		return described{driver, f.withLink(driver.Info(), f.refresh(p))}, nil
	}
	// The kernel makes the link after the port, and udev may then rename it. The
	// driver has to set the link's packet format, so it needs the final name.
	discovered := f.Interface == "" && p.USB != nil
	if discovered && p.Link == "" {
		return nil, absentError(p.Path + " has no network link")
	}
	driver, err := qmi.Open(ctx, f.qmiConfig(p), emit)
	if err == nil && discovered && f.refresh(p).Link != p.Link {
		return nil, errors.Join(fmt.Errorf("link %s of %s was renamed", p.Link, p.Path), driver.Close())
	}
	return driver, err
}

// preferCause wraps the first failure, unless a later one shows that waiting will help.
func preferCause(first, later error) error {
	switch {
	case first == nil:
		return later
	case errors.Is(later, modem.ErrNotReady):
		first, later = later, first
	}
	return fmt.Errorf("%w; %s", first, later.Error())
}

// sharesFailure reports whether p would fail as another port did.
func sharesFailure(p, failed Port, cause error) bool {
	return p.sameModem(failed) && (errors.Is(cause, modem.ErrNotReady) || errors.Is(cause, modem.ErrUnsupported) && p.Role == failed.Role)
}

// described is a driver whose Info has been completed.
type described struct {
	modem.Driver
	info modem.Info
}

func (d described) Info() modem.Info { return d.info }

// reset goes through every port of the silent modem until one takes the
// command: a hung QMI service can leave the AT port working, and the reverse.
func (f *finder) reset(ctx context.Context) error {
	ports, err := f.ports(ctx)
	if err != nil {
		if !errors.Is(err, modem.ErrSilent) || f.last.Role == RoleUnknown {
			return err
		}
		ports = []Port{f.last} // too silent to say what it speaks
	}
	silent := ports[0]
	found, _ := f.survey() // without sysfs there is just the one port
	siblings := slices.DeleteFunc(found.modemPorts(), func(p Port) bool { return !p.sameModem(silent) || p.USB.is(silent.USB) })
	var failures error
	for _, p := range append([]Port{silent}, siblings...) {
		if p.Role == RoleQMI {
			err = qmi.Reset(ctx, f.qmiConfig(p))
		} else {
			err = at.Reset(ctx, f.atConfig(p))
		}
		if err == nil {
			return nil
		}
		failures = errors.Join(failures, err)
	}
	return failures
}
