package core

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
)

// group exists while it has a mapping or a session.
type group struct {
	uri      mcptt.URI  // canonical
	mappings []*mapping // at most one for each general purpose subchannel, oldest first
	sessions []*session
	ended    string // why the last mapping did

	unmapped      []subchannel.Map
	unmappedUntil time.Duration
	pagedUntil    time.Duration
}

// mapping ties a group's conversation to a bearer (TS 24.380 10.3).
type mapping struct {
	subchannel.Map
	group *group
	via   *gpms
	// first and latest place its Maps in the order of all Maps seen.
	first, latest uint64
	timer         timer
}

func (m *mapping) media() netip.AddrPort { return netip.AddrPortFrom(m.Address, m.MediaPort) }

// subchannels gives where the conversation's packets arrive. Line numbers refer
// to the SDP of the subchannel that the Map came on.
func (m *mapping) subchannels() (media, floor mcptt.Subchannel) {
	at := func(line uint8, port uint16) mcptt.Subchannel {
		sc := mcptt.Subchannel{Group: netip.AddrPortFrom(m.Address, port)}
		if described := m.via.bearers[0].media; described != nil {
			sc.Source = described.Description.Source(int(line), m.Address)
		}
		return sc
	}
	if m.FloorLine == 0 || m.FloorPort == m.MediaPort {
		return at(m.AudioLine, m.MediaPort), mcptt.Subchannel{}
	}
	return at(m.AudioLine, m.MediaPort), at(m.FloorLine, m.FloorPort)
}

// repeatedSince reports whether m's Map has come again since other's first did.
// If not, the server may well have dropped m in favour of other.
func (m *mapping) repeatedSince(other *mapping) bool { return m.latest >= other.first }

func (c *Core) groupOf(uri mcptt.URI) *group {
	if c.groups[uri] == nil {
		c.groups[uri] = &group{uri: uri, ended: "no Map has named the group"}
	}
	return c.groups[uri]
}

func (c *Core) forgetIfIdle(g *group) {
	if len(g.mappings) == 0 && len(g.sessions) == 0 {
		delete(c.groups, g.uri)
	}
}

func (c *Core) mapGroup(message subchannel.Map, via *gpms) {
	message.Group = message.Group.Canonical()
	g := c.groupOf(message.Group)
	if c.now < g.unmappedUntil && slices.Contains(g.unmapped, message) {
		return
	}
	var m, replaced *mapping
	if i := slices.IndexFunc(g.mappings, func(m *mapping) bool { return m.via == via }); i >= 0 {
		m = g.mappings[i]
	} else if c.mappingCount >= MaxMappings && len(g.sessions) == 0 {
		c.count("maps_over_limit")
		c.forgetIfIdle(g)
		return
	}
	c.mapsSeen++
	if m == nil || m.Map != message {
		m, replaced = c.addMapping(message, g, via), m
	}
	if replaced != nil {
		c.endMapping(replaced, "re-mapped")
	}
	m.latest = c.mapsSeen
	c.timers.set(&m.timer, c.now+c.settings.MapTimeout)
	if m.first == m.latest || len(g.mappings) > 1 || len(c.mappingsAt[m.media()]) > 1 {
		c.markMapped(m)
	}
}

func (c *Core) addMapping(message subchannel.Map, g *group, via *gpms) *mapping {
	m := &mapping{Map: message, group: g, via: via, first: c.mapsSeen}
	m.timer.fired = func() { c.mapsStopped(m) }
	g.mappings = append(g.mappings, m)
	c.mappingsAt[m.media()] = append(c.mappingsAt[m.media()], m)
	c.mappingCount++
	// A new Map starts monitoring at once (TS 23.179 5.2.9a.2 step 3).
	if b := c.find(m.TMGI); b != nil && len(g.sessions) > 0 && (b.dormant || b.hold == free) {
		b.dormant, b.retry.until = false, 0
		c.marked.needs.add(b)
	}
	return m
}

// markMapped marks the sessions of m's group, and of others at its address.
func (c *Core) markMapped(m *mapping) {
	for _, other := range c.mappingsAt[m.media()] {
		c.marked.routes.add(other.group.sessions...)
	}
}

func (c *Core) endMapping(m *mapping, why string) {
	c.markMapped(m)
	c.timers.stop(&m.timer)
	unlist(c.mappingsAt, m.media(), m)
	c.mappingCount--
	m.group.mappings, m.group.ended = without(m.group.mappings, m), why
	c.forgetIfIdle(m.group)
}

func (c *Core) endMappings(why string, ends func(*mapping) bool) {
	for _, g := range sortedValues(c.groups, cmp.Compare) {
		for _, m := range slices.Clone(g.mappings) {
			if ends(m) {
				c.endMapping(m, why)
			}
		}
	}
}

// unmap takes an Unmap from the conversation's own subchannel, as the standard
// has it, or from the general purpose one.
func (c *Core) unmap(uri mcptt.URI, on mcptt.Subchannel) {
	g := c.groups[uri]
	if g == nil || !slices.ContainsFunc(g.mappings, func(m *mapping) bool {
		media, floor := m.subchannels()
		return on == media || on == floor || on == m.via.subchannel
	}) {
		return
	}
	g.unmapped, g.unmappedUntil = nil, c.now+unmapHoldOff
	for _, m := range slices.Clone(g.mappings) {
		g.unmapped = append(g.unmapped, m.Map)
		c.endMapping(m, "the server unmapped the group")
	}
}

// mapsStopped ends a mapping, unless voice may still be arriving on it.
func (c *Core) mapsStopped(m *mapping) {
	for _, s := range m.group.sessions {
		if s.mapping == m && s.fed.Media.IsValid() {
			c.do(CheckVoice{s.ID})
			c.timers.set(&m.timer, c.now+c.settings.MapTimeout) // in case the session leaves first
			s.checking, s.checkedMap = m, m.latest
			return
		}
	}
	c.endMapping(m, mapsAndVoiceStopped)
}

const mapsAndVoiceStopped = "Maps and voice have stopped"

func (e VoiceChecked) apply(c *Core) error {
	s := c.sessions[e.Session]
	if s == nil || s.checking == nil {
		return nil
	}
	m := s.checking
	s.checking = nil
	switch {
	case m != s.mapping || m.latest != s.checkedMap: // overtaken by a Map
	case e.Heard && e.Ago < c.settings.MapTimeout:
		c.timers.set(&m.timer, c.now-e.Ago+c.settings.MapTimeout)
	default:
		c.endMapping(m, mapsAndVoiceStopped)
	}
	return nil
}
