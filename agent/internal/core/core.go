// Package core makes every decision of TS 24.379 clause 14.3 and TS 24.380
// clause 10.3. Events and the time go in and actions come out; it has no I/O,
// goroutine, clock or randomness.
//
// An event only records facts and marks what they bear on. Settling then
// derives, for the marked things alone, what should be so, and emits the
// difference from what was last asked for:
//
//	announcements, Maps, sessions -> bearers needed -> TMGIs and joins
//	modem, link and join outcomes -> what we hear   -> claims
//	claims against what the server has acknowledged -> reports
package core

import (
	"fmt"
	"net/netip"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Core is the state of the client. It is not safe for concurrent use.
type Core struct {
	settings Settings
	wall     time.Time     // as last given
	now      time.Duration // since the start; never runs backwards
	timers   timers
	actions  []Action
	counters map[string]uint64
	stopping bool
	unsaved  bool

	radio      radio
	link       LinkChanged
	signalling SignallingChanged
	slots      slots
	interest   interest
	musiks     musiks
	location   locationState
	pagedUntil time.Duration

	bearers  map[modem.TMGI]*bearer
	controls map[mcptt.Subchannel]*gpms
	groups   map[mcptt.URI]*group // by canonical URI
	sessions map[mcptt.URI]*session
	joins    map[mcptt.Subchannel]*join
	lanes    map[modem.TMGI]*lane

	mappingCount int
	mappingsAt   map[netip.AddrPort][]*mapping // by media address
	mapsSeen     uint64
	rivalled     set[*session] // whose media address another group has too

	claimCount    int
	sessionClaims map[mcptt.URI][]*claim
	flights       map[ReportID]*flight
	lastReport    ReportID
	lastFailure   string

	marked marks
}

// marks lists what settle has yet to look at. Each stage marks only later ones.
type marks struct {
	controls worklist[*gpms]
	routes   worklist[*session]
	needs    worklist[*bearer]
	feeds    worklist[*session]
	joins    worklist[*join]
	bearers  worklist[*bearer]
	sessions worklist[*session]
	lanes    worklist[*lane]
	notices  worklist[*session]
}

// New gives a core that knows nothing yet.
func New(settings Settings) *Core {
	return &Core{
		settings:      settings,
		counters:      map[string]uint64{},
		radio:         radio{down: "not opened yet"},
		link:          LinkChanged{Reason: "waiting for the modem"},
		location:      locationState{timer: timer{fired: func() {}}}, // every step reviews it
		bearers:       map[modem.TMGI]*bearer{},
		controls:      map[mcptt.Subchannel]*gpms{},
		groups:        map[mcptt.URI]*group{},
		sessions:      map[mcptt.URI]*session{},
		joins:         map[mcptt.Subchannel]*join{},
		lanes:         map[modem.TMGI]*lane{},
		mappingsAt:    map[netip.AddrPort][]*mapping{},
		sessionClaims: map[mcptt.URI][]*claim{},
		flights:       map[ReportID]*flight{},
	}
}

// Step takes one event. The actions are to be started in order, and are valid
// until the next Step. An error means that the event was refused and changed
// nothing; there may be actions all the same, as time has passed.
func (c *Core) Step(now time.Time, e Event) ([]Action, error) {
	clear(c.actions)
	c.actions = c.actions[:0]
	if !c.wall.IsZero() {
		c.now += max(now.Sub(c.wall), 0)
	}
	c.wall = now

	err := e.apply(c)
	c.timers.fire(c.now)
	c.settle()
	return c.actions, err
}

// Wait gives the time from the last Step until a Tick is due, if one is.
func (c *Core) Wait() (time.Duration, bool) {
	at, set := c.timers.next()
	return at - c.now, set
}

func (c *Core) settle() {
	m := &c.marked
	m.controls.drain(c.reviewGPMS)
	m.routes.drain(c.route)
	m.needs.drain(c.reviewNeed)
	for again := true; again; again = c.slots.stale { // a change of quality bears on the ranking
		c.fillSlots()
		m.feeds.drain(c.feed)
		m.joins.drain(c.reviewJoin)
		m.bearers.drain(c.judgeBearer)
	}
	m.sessions.drain(c.judgeSession)
	m.lanes.drain(c.reviewLane)
	m.notices.drain(c.publishSession)
	c.reviewInterest()
	c.reviewLocation()
	if c.unsaved {
		c.unsaved = false
		c.do(Save{})
	}
}

// markAll is for the rare events that may bear on anything.
func (c *Core) markAll() {
	for _, b := range c.sortedBearers() {
		c.marked.needs.add(b)
	}
	for _, s := range c.sortedSessions() {
		c.marked.routes.add(s)
	}
	c.slots.stale = true
}

//go:noinline // a copy at each call costs flash
func (c *Core) do(a Action) { c.actions = append(c.actions, a) }

func (c *Core) publish(e api.Event) { c.do(Publish{e}) }

func (c *Core) count(name string) { c.counters[name]++ }

func limitError(what string, limit int) error {
	return fmt.Errorf("%w of %d %s", ErrLimit, limit, what)
}
