package core

import (
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// belief is what the server holds true, as far as we can know.
type belief uint8

const (
	no belief = iota
	yes
	unsure
)

func beliefOf(b bool) belief {
	if b {
		return yes
	}
	return no
}

func reportedAs(listening bool) api.Reported {
	if listening {
		return api.ReportedListening
	}
	return api.ReportedNotListening
}

// Claim names one thing that a server may believe we listen to.
type Claim struct {
	Server  mcptt.URI
	TMGI    modem.TMGI
	Session mcptt.URI // empty for the general purpose subchannel
}

// ledger tracks one yes-or-no fact on its way to the server.
type ledger struct {
	belief   belief
	shaken   bool // since the report now in flight left, whose 200 thus proves nothing
	retry    backoff
	refusals int
	// strays holds, for no and yes, until when an unanswered report that said
	// so may still arrive; 0 if there is none.
	strays [2]time.Duration
}

// claim pairs the truth with the server's belief. A report is due whenever they
// differ, so none is ever queued and a newer truth replaces an older.
type claim struct {
	Claim
	ledger
	lane  *lane
	truth bool
	// owned keeps a settled claim while its bearer or session may want it again,
	// which spares the flash a write for every conversation.
	owned bool
}

// said is the status that the server is to be told.
func (k *claim) said() bool { return k.truth && !k.lane.purging }

func (k *claim) due() bool { return k.belief != beliefOf(k.said()) }

// lingers reports whether the server may yet believe k, and is not known to
// refuse its retraction.
func (k *claim) lingers() bool { return k.belief != no && (k.said() || k.refusals == 0) }

func (k *claim) beingRetracted() bool {
	f := k.lane.flight
	return f != nil && f.claim == k && !f.said
}

// holdsUpPurge outlasts refusals where only an accepted retraction will do: of
// what we may claim again, or to end a belief in suspension.
func (k *claim) holdsUpPurge() bool {
	needed := k.owned || k.lane.warning.belief != no
	return k.lingers() || (needed && k.belief != no && k.refusals < maxRefusals)
}

// lane holds all that is claimed of one bearer. It has one report in flight at
// a time, so none overtakes another.
type lane struct {
	tmgi    modem.TMGI
	claims  []*claim
	warning warning
	flight  *flight
	// purging retracts every claim before any is made anew: the only way to
	// clear a suspension that may not be revoked, or what an earlier run said.
	purging bool
	timer   timer
}

func (c *Core) markLane(t modem.TMGI) {
	if l := c.lanes[t]; l != nil {
		c.marked.lanes.add(l)
	}
}

func (c *Core) claimOf(name Claim) *claim {
	l := c.lanes[name.TMGI]
	if l == nil {
		l = &lane{tmgi: name.TMGI}
		l.timer.fired = func() { c.marked.lanes.add(l) }
		c.lanes[name.TMGI] = l
	}
	c.marked.lanes.add(l)
	if i := slices.IndexFunc(l.claims, func(k *claim) bool { return k.Claim == name }); i >= 0 {
		return l.claims[i]
	}
	k := &claim{Claim: name, lane: l}
	l.claims = append(l.claims, k)
	if name.Session != "" {
		c.sessionClaims[name.Session] = append(c.sessionClaims[name.Session], k)
	}
	c.claimCount++
	c.unsaved = true
	return k
}

// own points an owner at its claim, and gives up the one it had.
func (c *Core) own(owner **claim, name Claim) {
	if *owner == nil || (*owner).Claim != name {
		c.disown(*owner)
		*owner = c.claimOf(name)
		(*owner).owned = true
	}
}

func (c *Core) disown(k *claim) {
	if k != nil {
		c.want(k, false)
		k.owned = false
		c.marked.lanes.add(k.lane)
	}
}

func (c *Core) claimGPMS(b *bearer) {
	if b.gpms == nil {
		c.disown(b.claim)
		b.claim = nil
		return
	}
	c.own(&b.claim, Claim{Server: b.server, TMGI: b.TMGI})
}

const tooMuchOwed = "too many reports are owed to the server"

func (c *Core) claimSession(s *session) (room bool) {
	name := Claim{Server: s.bearer.server, TMGI: s.bearer.TMGI, Session: s.ID}
	if c.claimCount >= maxClaims && (s.claim == nil || s.claim.Claim != name) {
		return false
	}
	c.own(&s.claim, name)
	return true
}

func (c *Core) want(k *claim, truth bool) {
	if k != nil && k.truth != truth {
		k.truth, k.retry, k.refusals = truth, backoff{}, 0
		c.marked.lanes.add(k.lane)
	}
}

// shake has a claim's truth told again, as the server may have lost it.
func (c *Core) shake(k *claim) {
	k.belief, k.shaken = unsure, true
	c.marked.lanes.add(k.lane)
	c.markViewOf(k)
}

// shakeHeld shakes those of the claims that the server may have believed. Even
// one that is false for the moment may be true again before it is retracted.
func (c *Core) shakeHeld(claims []*claim, affected func(*claim) bool) {
	for _, k := range claims {
		if k.belief != no && !k.beingRetracted() && affected(k) {
			c.shake(k)
		}
	}
}

func (c *Core) markViewOf(k *claim) {
	if s := c.sessions[k.Session]; s != nil {
		c.marked.notices.add(s)
	}
}

func (c *Core) setPurging(l *lane, purging bool) {
	l.purging = purging
	for _, k := range l.claims {
		k.retry, k.refusals = backoff{}, 0
		c.markViewOf(k)
	}
}

// strayGone reports, once, that an unanswered report that said so can no longer
// be on its way. It may have arrived after a newer one, so that is the time to
// tell again whatever it contradicts.
func (c *Core) strayGone(g *ledger, said bool, t *timer) bool {
	until := &g.strays[beliefOf(said)]
	if *until == 0 || !c.reached(*until, t) {
		return false
	}
	*until = 0
	return true
}

func (g *ledger) settled() bool { return g.belief == no && g.strays == [2]time.Duration{} }

// tidy drops the claims that nobody wants and the server does not believe.
func (c *Core) tidy(l *lane) {
	l.claims = slices.DeleteFunc(l.claims, func(k *claim) bool {
		if k.owned || !k.settled() {
			return false
		}
		unlist(c.sessionClaims, k.Session, k)
		c.claimCount--
		c.unsaved = true
		return true
	})
	if len(l.claims) == 0 && l.warning.settled() {
		c.timers.stop(&l.timer)
		delete(c.lanes, l.tmgi)
	}
}

// Owed counts the statuses that the server has yet to acknowledge.
func (c *Core) Owed() (n int) {
	for _, l := range c.lanes {
		for _, k := range l.claims {
			if k.due() {
				n++
			}
		}
		if _, due := c.warningDue(l); due {
			n++
		}
	}
	return n
}

// Retracting reports whether a stop has reason to wait: something is owed, and
// there is a way to send it.
func (c *Core) Retracting() bool { return c.signalling.Up && c.Owed() > 0 }
