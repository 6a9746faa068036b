package core

import (
	"mbmsd/agent/internal/locate"
	"mbmsd/modem"
)

// locationState fits the clause 13 machine to the core's time and reports.
type locationState struct {
	locate.Machine
	flight ReportID
	timer  timer
}

func (c *Core) locating() bool { return !c.settings.LeaveLocation && !c.stopping }

func (e LocationConfigured) apply(c *Core) error {
	if !c.locating() {
		return ErrNoLocation
	}
	c.unsaved = true
	return c.location.Configure(c.now, e.Server, e.Configuration)
}

func (e LocationRequested) apply(c *Core) error {
	if !c.locating() {
		return ErrNoLocation
	}
	return c.location.Request(c.now, e.Server, e.Request.ID)
}

func (c *Core) observePosition() {
	r := &c.radio
	areas := r.mbsfnAreas()
	c.location.Observe(locate.Position{
		Cell: r.cell, SAIs: r.sais, SAIsKnown: r.saisKnown,
		MBSFNAreas: areas, MBSFNAreasKnown: len(areas) > 0 || r.coverage.Coverage == modem.UnicastOnly,
	})
}

func (c *Core) reviewLocation() {
	l := &c.location
	if !c.locating() || !c.signalling.Up {
		return
	}
	if server, report, due := l.Due(c.now); due {
		l.flight = c.nextReportID()
		c.do(ReportLocation{ID: l.flight, Server: server, Report: report})
	} else if at, set := l.Deadline(); set {
		c.reached(at, &l.timer)
	}
}
