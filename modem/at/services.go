package at

import (
	"context"
	"fmt"
	"math"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// service is an entry in a modem's list of what is on air. A dialect fills in what it tells.
type service struct {
	tmgi     modem.TMGI
	area     modem.MBSFNArea
	isActive bool
}

func tmgisOf(services []service) (onAir, running []modem.TMGI) {
	for _, s := range services {
		onAir = append(onAir, s.tmgi)
		if s.isActive {
			running = append(running, s.tmgi)
		}
	}
	return onAir, running
}

func readSAIs(f *wire.Fields) []modem.SAI {
	// Two serving frequencies may share one list.
	return wire.Counted[modem.SAI](f, 2*modem.MaxSAIs, math.MaxUint16)
}

// serviceList reads a list that has one line for each service and no count. An
// empty one looks like the bare OK of a modem that lacks the command, so the
// list is believed only once it has had an entry.
type serviceList struct {
	driver  *driver
	command string
	// parse gives the zero service for a line that is no entry.
	parse func(wire.Line) (service, error)
	// then, if set, runs after each list that is believed.
	then func()

	services []service
	proven   bool
	refusals int // in a row
}

func (l *serviceList) poll(ctx context.Context) { l.driver.ask(ctx, l.command, l.read) }

func (l *serviceList) read(reply wire.Reply) {
	t := &l.driver.tracker
	if reply.Err != nil {
		l.refused(reply.Err)
		return
	}
	var services []service
	var damaged bool
	for _, line := range reply.Lines {
		if s, err := l.parse(line); err != nil {
			damaged = true
			t.malformed(line.Text, err)
		} else if s != (service{}) {
			services = append(services, s)
		}
	}
	if len(services) == 0 && (damaged || !l.proven) {
		return
	}
	l.services, l.proven, l.refusals = services, true, 0
	onAir, _ := tmgisOf(services)
	t.setOnAir(onAir, requested)
	if l.then != nil {
		l.then()
	}
}

// refused takes a list that has stopped working for eMBMS having been switched off.
func (l *serviceList) refused(err error) {
	const patience = 2
	t := &l.driver.tracker
	if !l.proven || t.outOfCoverage() {
		return
	}
	if l.refusals++; l.refusals >= patience {
		t.fatal = fmt.Errorf("%w: %s no longer works: %w", modem.ErrRestarted, l.command, err)
	}
}

// find needs the driver's lock.
func (l *serviceList) find(tmgi modem.TMGI) (service, bool) {
	if i := slices.IndexFunc(l.services, func(s service) bool { return s.tmgi == tmgi }); i >= 0 {
		return l.services[i], true
	}
	return service{}, false
}

// inferCoverage serves the dialects that cannot be asked for it.
func (l *serviceList) inferCoverage() {
	coverage := modem.CoverageUnknown
	if len(l.services) > 0 {
		coverage = modem.MBMSCoverage
	}
	l.driver.tracker.setCoverage(coverage)
}

// startAndConfirm sends an activation whose OK is its outcome.
func (d *driver) startAndConfirm(ctx context.Context, tmgi modem.TMGI, command string) error {
	err := d.askWithin(ctx, d.config.ActivationTimeout, command, func(reply wire.Reply) {
		if reply.Err == nil {
			d.tracker.started(tmgi)
		}
	}).Err
	if err != nil {
		return fmt.Errorf("%s: %w", command, err)
	}
	return nil
}

// eventCoverage reads the coverage codes that %MBMSEV and ^MBMSEV share. They
// are not those of +EMSRV.
func eventCoverage(event uint32) (modem.Coverage, bool) {
	switch event {
	case 1:
		return modem.NoService, true
	case 2:
		return modem.UnicastOnly, true
	case 3:
		return modem.MBMSCoverage, true
	}
	return modem.CoverageUnknown, false
}
