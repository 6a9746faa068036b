package core

import (
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/modem"
)

// gpms is a general purpose MBMS subchannel. Several bearers may carry the same
// one, and a packet does not say on which it came.
type gpms struct {
	subchannel mcptt.Subchannel
	bearers    []*bearer
	heardOn    set[*bearer]
	sessions   set[*session] // whose Map came on it
	protection Protection
	// lastCalled holds when each bearer was last named by a Bearer Announcement;
	// all unknown bearers share the zero TMGI.
	lastCalled map[modem.TMGI]time.Duration
}

// carry makes b a carrier of a general purpose subchannel, or of none.
func (c *Core) carry(b *bearer, sc mcptt.Subchannel) {
	if old := b.gpms; old != nil && old.subchannel != sc {
		old.bearers = without(old.bearers, b)
		old.heardOn.put(b, false)
		if len(old.bearers) == 0 {
			delete(c.controls, old.subchannel)
			c.endMappings("its general purpose subchannel was withdrawn", func(m *mapping) bool { return m.via == old })
		}
		b.gpms = nil
		c.marked.controls.add(old)
	}
	if !sc.IsValid() {
		return
	}
	if c.controls[sc] == nil {
		c.controls[sc] = &gpms{subchannel: sc, lastCalled: map[modem.TMGI]time.Duration{}}
	}
	if b.gpms == nil {
		b.gpms = c.controls[sc]
		b.gpms.bearers = append(b.gpms.bearers, b)
	}
	c.marked.controls.add(b.gpms)
}

func (c *Core) reviewGPMS(g *gpms) {
	g.protection = Protection{}
	for _, b := range g.bearers {
		own := Protection{Required: b.secret != nil}
		if key := b.secret.key(); key != nil {
			own.Keys = []Key{key}
		}
		g.protection.add(own)
	}
	c.markJoin(g.subchannel)
}

func (c *Core) hearGPMS(b *bearer) {
	if b.gpms != nil && b.gpms.heardOn.put(b, b.listening) {
		c.marked.sessions.add(b.gpms.sessions.items...)
	}
}

// apply follows TS 24.380 10.3.
func (e Control) apply(c *Core) error {
	via := c.controls[e.Subchannel]
	switch m := e.Message.(type) {
	case subchannel.Unmap:
		c.unmap(m.Group.Canonical(), e.Subchannel)
	case subchannel.Paging:
		c.page(m.Group)
	case subchannel.Map:
		if c.cameOnGPMS(via) {
			c.mapGroup(m, via)
		}
	case subchannel.BearerAnnouncement:
		if c.cameOnGPMS(via) {
			c.callBearer(m, via)
		}
	}
	return nil
}

func (c *Core) cameOnGPMS(via *gpms) bool {
	if via == nil {
		c.count("control_misplaced")
	}
	return via != nil
}

func (c *Core) page(uri mcptt.URI) {
	g := c.groups[uri.Canonical()]
	if g == nil || len(g.sessions) == 0 || c.now < g.pagedUntil {
		return
	}
	g.pagedUntil = c.now + pagingGap
	c.publish(api.Event{Kind: api.KindPaging, Group: g.sessions[0].Group})
	if c.now >= c.pagedUntil {
		c.pagedUntil = g.pagedUntil
		c.do(Nudge{})
	}
}

// callBearer obeys a Bearer Announcement's Monitoring State, and acknowledges
// it with a listening status, once for a run of repeats.
func (c *Core) callBearer(m subchannel.BearerAnnouncement, via *gpms) {
	var named modem.TMGI
	changed, acknowledgers := false, via.bearers
	if b := c.find(m.TMGI); b != nil {
		named, changed = b.TMGI, c.monitor(b, m.Monitoring)
		if b.gpms != nil {
			acknowledgers = []*bearer{b}
		}
	} else {
		c.count("control_unknown_bearer")
	}
	last, seen := via.lastCalled[named]
	if len(via.lastCalled) > MaxBearers {
		clear(via.lastCalled)
	}
	via.lastCalled[named] = c.now
	if changed || !seen || c.now-last >= repeatGap {
		heard := slices.IndexFunc(acknowledgers, func(b *bearer) bool { return b.listening })
		c.shake(acknowledgers[max(heard, 0)].claim)
	}
}

func (c *Core) monitor(b *bearer, state subchannel.Monitoring) (changed bool) {
	if state == subchannel.MonitoringUnstated {
		return false
	}
	on := state == subchannel.MonitoringActive
	changed = b.monitored != on || b.dormant == on
	if changed {
		b.monitored, b.dormant = on, !on
		c.marked.needs.add(b)
	}
	return changed
}
