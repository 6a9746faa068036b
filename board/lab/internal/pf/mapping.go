package pf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt/subchannel"
)

// c17 is how many times an Unmap is sent.
const c17 = 3

func (c *Call) mapMessage() subchannel.Map {
	m := subchannel.Map{
		Group: c.spec.Group, TMGI: c.spec.TMGI, AudioLine: audioLine,
		Address: c.spec.Media.Addr(), MediaPort: c.spec.Media.Port(), FloorPort: c.spec.FloorPort,
	}
	if m.FloorPort != 0 {
		m.FloorLine = floorLine
	}
	return m
}

func (c *Call) floorSubchannel() netip.AddrPort {
	return netip.AddrPortFrom(c.spec.Media.Addr(), cmp.Or(c.spec.FloorPort, c.spec.Media.Port()))
}

func (c *Call) unmappable() error {
	if _, announced := c.f.bearers[c.spec.TMGI]; !announced {
		return fmt.Errorf("bearer %s is not announced", c.spec.TMGI)
	}
	_, err := c.f.gpms(c.spec.Control)
	return err
}

// Map puts the call on its bearer, as Take does.
func (c *Call) Map() error {
	defer c.lock()()
	if err := c.unmappable(); err != nil {
		return fmt.Errorf("map %s: %w", c.spec.Group, err)
	}
	c.startMapping()
	return nil
}

func (c *Call) startMapping() {
	if c.mapped {
		return
	}
	c.say("Map Group To Bearer: %s, %s", c.spec.TMGI, c.spec.Media)
	c.mapped, c.lastActive = true, time.Now()
	c.t17.stop()
	c.repeatMap()
	c.watchConversation()
	c.choosePaths()
}

func (c *Call) repeatMap() {
	c.failed(c.f.sendControl(c.spec.Control, c.f.bearers[c.spec.Control].GPMS, c.mapMessage()))
	c.f.start(&c.t16, c.f.options.T16, c.repeatMap)
}

// watchConversation runs T15, which each packet restarts.
func (c *Call) watchConversation() {
	if left := c.f.options.T15 - time.Since(c.lastActive); left > 0 {
		c.f.start(&c.t15, left, c.watchConversation)
		return
	}
	c.say("the conversation has ended (T15)")
	if slices.ContainsFunc(c.members, func(m *member) bool { return m.path == api.Broadcast }) {
		c.unmap()
	} else {
		c.forgetMapping()
	}
}

// Unmap takes the call off its bearer. Any talk goes on by unicast.
func (c *Call) Unmap() error { return c.whileMapped("unmap", c.unmap) }

// Page warns that the call is about to move to unicast.
func (c *Call) Page() error {
	return c.whileMapped("page", func() {
		c.say("Application Paging")
		c.sendOnConversation(subchannel.Paging{Group: c.spec.Group})
	})
}

func (c *Call) whileMapped(verb string, do func()) error {
	defer c.lock()()
	if !c.mapped {
		return fmt.Errorf("%s %s: the call is not mapped", verb, c.spec.Group)
	}
	do()
	return nil
}

func (c *Call) unmap() {
	c.say("Unmap Group To Bearer")
	c.forgetMapping()
	c.repeatUnmap(c17)
}

func (c *Call) repeatUnmap(times int) {
	c.sendOnConversation(subchannel.Unmap{Group: c.spec.Group})
	if times > 1 {
		c.f.start(&c.t17, c.f.options.T17, func() { c.repeatUnmap(times - 1) })
	}
}

func (c *Call) sendOnConversation(m subchannel.Message) {
	c.failed(c.f.sendControl(c.spec.TMGI, c.floorSubchannel(), m))
}

func (c *Call) forgetMapping() {
	c.mapped = false
	c.t15.stop()
	c.t16.stop()
	c.choosePaths()
}
