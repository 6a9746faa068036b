package core

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"mbmsd/modem"
)

// hold is how far the modem has come with a bearer.
type hold uint8

const (
	free hold = iota
	requested
	active
)

// slots shares the modem's capacity among the bearers that are wanted.
type slots struct {
	wanted  set[*bearer]
	waiting set[*bearer] // those of them that the modem does not hold
	stale   bool
	learnt  int // a limit that the modem ran into; 0 if none
	timer   timer
	// crossing holds until when news of a released TMGI may predate its release.
	// Asked for again by then, it could seem active while it is not.
	crossing      map[modem.TMGI]time.Duration
	crossingTimer timer
}

func (c *Core) slotLimit() int {
	limit := MaxBearers
	for _, n := range [...]int{c.settings.MaxActive, c.radio.info.Capabilities.MaxActive, c.slots.learnt} {
		if n > 0 {
			limit = min(limit, n)
		}
	}
	return limit
}

func (c *Core) crowded() bool { return c.slots.wanted.len() > c.slotLimit() }

func (c *Core) fillSlots() {
	if !c.slots.stale {
		return
	}
	contenders := c.slots.waiting.items
	if c.crowded() {
		contenders = c.slots.wanted.items
	}
	var chosen []*bearer
	for _, b := range contenders {
		if b.hold != free || c.reached(b.retry.until, &b.timer) {
			chosen = append(chosen, b)
		}
	}
	if limit := c.slotLimit(); len(chosen) > limit {
		c.rank(chosen)
		for _, b := range chosen[limit:] {
			c.displace(b)
		}
		chosen = chosen[:limit]
	}
	for _, b := range chosen {
		switch {
		case b.hold != free:
		case c.reached(c.slots.crossing[c.radioTMGI(b)], &b.timer):
			c.request(b)
		default:
			c.marked.bearers.add(b)
		}
	}
	c.slots.stale = false
}

func (c *Core) displace(b *bearer) {
	if b.hold != free && b.quality.bad() {
		b.retry.delay = maxActivationRetry // out of the modem's sight, it would soon seem good
	}
	c.release(b)
	b.failure = ""
	c.marked.bearers.add(b)
}

// rank puts first what a live call needs: a well received bearer that brings its
// Maps, without which the server counts no session as listening, then its own.
func (c *Core) rank(bearers []*bearer) {
	holding := func(a, b *bearer) int { return cmp.Or(cmp.Compare(b.hold, a.hold), a.TMGI.Compare(b.TMGI)) }
	worth := map[*bearer]int{}
	for _, b := range bearers {
		switch {
		case b.hold == free && c.hopeless(b):
			worth[b] = -1
		case b.live:
			worth[b] = 2
		case b.gpms != nil:
			worth[b] = 1
		}
	}
	byWorth := func(a, b *bearer) int { return cmp.Or(cmp.Compare(worth[b], worth[a]), holding(a, b)) }
	slices.SortFunc(bearers, byWorth)
	anchored := map[*gpms]bool{}
	for _, b := range bearers {
		if b.gpms != nil && b.gpms.sessions.len() > 0 && worth[b] > 0 && !b.quality.bad() && !anchored[b.gpms] {
			anchored[b.gpms], worth[b] = true, worth[b]+2
		}
	}
	slices.SortFunc(bearers, byWorth)
}

// hopeless keeps a bearer from pushing another out, again and again, for nothing.
func (c *Core) hopeless(b *bearer) bool {
	return b.retry.delay == maxActivationRetry || (c.radio.onAir != nil && !c.radio.onAir[c.radioTMGI(b)])
}

func (c *Core) request(b *bearer) {
	b.held = c.radioTMGI(b)
	c.setHold(b, requested)
	a := modem.Activation{TMGI: b.held, LiveCall: b.live}
	for _, serving := range [...]bool{true, false} {
		for _, area := range b.Areas {
			if slices.Contains(c.radio.sais, area) == serving && area != wholeNetwork && len(a.Areas) < modem.MaxSAIs {
				a.Areas = append(a.Areas, area)
			}
		}
	}
	if c.settings.IgnoreServiceAreas || slices.Contains(b.Areas, wholeNetwork) {
		a.Areas = nil // or the modem would insist on them
	}
	if b.HasFrequency {
		a.Frequencies = []modem.EARFCN{b.Frequency}
	}
	c.do(Activate{a})
}

func (c *Core) release(b *bearer) {
	if b.hold != free {
		c.deactivate(b.held)
		c.setHold(b, free)
	}
}

func (c *Core) deactivate(t modem.TMGI) {
	c.do(Deactivate{t})
	s := &c.slots
	if s.crossing == nil {
		s.crossing, s.crossingTimer.fired = map[modem.TMGI]time.Duration{}, func() { s.crossing = nil }
	}
	s.crossing[t] = c.now + crossingTime
	c.timers.set(&s.crossingTimer, s.crossing[t])
}

func (c *Core) setHold(b *bearer, h hold) {
	if b.hold = h; h == free {
		c.radio.forgetFailing(b.held)
		c.dropNotice(b, modem.Suspended)
		c.slots.stale = true
	}
	c.slots.waiting.put(b, h == free && b.unwanted == "")
	c.marked.feeds.add(c.rivalled.items...)
	c.marked.bearers.add(b)
}

// Receiving reports whether any bearer is active.
func (c *Core) Receiving() bool {
	return slices.ContainsFunc(c.slots.wanted.items, func(b *bearer) bool { return b.hold == active })
}

// holder gives the bearer on whose behalf the modem was asked for a TMGI.
func (c *Core) holder(t modem.TMGI) *bearer {
	if b := c.find(t); b != nil && b.hold != free && b.held == t {
		return b
	}
	return nil
}

func (c *Core) activated(t modem.TMGI) {
	b := c.holder(t)
	if b == nil { // an answer that crossed our Deactivate, or came after a Lost
		c.do(Deactivate{t})
		return
	}
	b.retry, b.failure = backoff{}, ""
	c.setHold(b, active)
}

func (c *Core) lost(t modem.TMGI, cause error) {
	b := c.holder(t)
	if b == nil {
		return
	}
	c.count("tmgi_lost")
	c.setHold(b, free)
	b.failure = cause.Error()
	b.retry.fail(c.now, maxActivationRetry)
	if errors.Is(cause, modem.ErrLimit) {
		c.learnLimit()
	}
}

func (c *Core) learnLimit() {
	c.slots.learnt = 0
	for _, b := range c.slots.wanted.items {
		if b.hold != free {
			c.slots.learnt++
		}
	}
	c.slots.timer.fired = func() { c.slots.learnt, c.slots.stale = 0, true }
	c.timers.set(&c.slots.timer, c.now+learntLimitLife)
}

func (c *Core) dropAllHolds() {
	c.slots.learnt = 0
	c.timers.stop(&c.slots.timer)
	for _, b := range c.slots.wanted.items {
		c.setHold(b, free)
	}
}

func (c *Core) retryActivationsNow() {
	for _, b := range c.slots.wanted.items {
		b.retry = backoff{}
	}
}
