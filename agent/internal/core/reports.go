package core

import (
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// flight is a report that awaits its outcome.
type flight struct {
	id     ReportID
	sent   time.Duration
	said   bool
	claim  *claim // nil for a suspension status
	lanes  []*lane
	before []belief // of each lane's ledger
}

func (f *flight) ledger(l *lane) *ledger {
	if f.claim != nil {
		return &f.claim.ledger
	}
	return &l.warning.ledger
}

// reviewLane sends the most urgent report that a bearer is owed, if it may.
func (c *Core) reviewLane(l *lane) {
	for _, k := range l.claims {
		c.outlastStrays(k)
	}
	c.reviewWarning(l)
	if c.tidy(l); !c.signalling.Up {
		return
	}
	next := c.nextClaim(l)
	suspending, warn := c.warningDue(l)
	warn = warn && c.reached(l.warning.retry.until, &l.timer)
	urgent := warn || (next != nil && !next.said())

	switch f := l.flight; {
	case f != nil:
		if c.holdsUp(f, l, urgent) && c.reached(f.sent+c.patience(), &l.timer) {
			c.do(Abandon{f.id})
			c.count("reports_abandoned")
			c.land(f, unanswered)
		}
	case warn && (next == nil || next.said() || next.Session != ""):
		c.sendWarning(l, suspending)
	case next != nil:
		c.sendClaim(next)
	}
}

func (c *Core) outlastStrays(k *claim) {
	for _, said := range [...]bool{false, true} {
		if !c.strayGone(&k.ledger, said, &k.lane.timer) {
			continue
		}
		if k.belief != beliefOf(said) {
			c.shake(k)
		}
		if !said {
			c.shakeDependants(k)
		}
	}
}

// holdsUp reports whether a flight is out of date, or in the way of something
// that keeps the user from missing a call.
func (c *Core) holdsUp(f *flight, l *lane, urgent bool) bool {
	if f.claim != nil {
		return f.said != f.claim.said() || (f.said && urgent)
	}
	b := c.bearers[l.tmgi]
	return f.said != (b != nil && b.notice != nil) || slices.ContainsFunc(l.claims, (*claim).due)
}

func (c *Core) patience() time.Duration {
	if c.stopping {
		return patienceWhenDone
	}
	return patience
}

// nextClaim puts "not-listening" before "listening", and the general purpose
// subchannel before the sessions that hang on it.
func (c *Core) nextClaim(l *lane) (next *claim) {
	order := func(k *claim) belief { return 2*beliefOf(k.said()) + beliefOf(k.Session != "") }
	for _, k := range l.claims {
		if k.due() && (next == nil || order(k) < order(next)) && !c.waitsForOldBearer(k) && c.reached(k.retry.until, &l.timer) {
			next = k
		}
	}
	return next
}

// waitsForOldBearer keeps a re-mapped session's two reports in order. A server
// keeps one status for a session, whatever the TMGI (14.2.3).
func (c *Core) waitsForOldBearer(k *claim) bool {
	return k.said() && slices.ContainsFunc(c.sessionClaims[k.Session], func(old *claim) bool {
		return old != k && old.Server == k.Server && old.lingers()
	})
}

func (c *Core) sendClaim(k *claim) {
	if w := &k.lane.warning; k.said() && w.belief == yes {
		w.belief = unsure // "listening" tells the server that the bearer is usable
	}
	c.do(Report{
		ID:     c.launch(&flight{said: k.said(), claim: k, lanes: []*lane{k.lane}}),
		Server: k.Server,
		Listening: &usage.Listening{
			Listening: k.said(), SessionID: k.Session, GeneralPurpose: k.Session == "", TMGIs: []modem.TMGI{k.TMGI},
		},
	})
	c.markViewOf(k)
}

func (c *Core) launch(f *flight) ReportID {
	f.id, f.sent = c.nextReportID(), c.now
	for _, l := range f.lanes {
		g := f.ledger(l)
		f.before = append(f.before, g.belief)
		l.flight, g.belief, g.shaken = f, unsure, false
		c.marked.lanes.add(l) // what waits behind it may need a timer
	}
	c.flights[f.id] = f
	return f.id
}

func (c *Core) nextReportID() ReportID {
	c.lastReport++
	c.count("reports_sent")
	return c.lastReport
}

// outcome is what an answer says about the server's belief.
type outcome uint8

const (
	accepted   outcome = iota
	refused            // it was not acted on
	failed             // it may have been
	unanswered         // it may even be later
)

func (e ReportEnded) outcome() outcome {
	const requestTimeout, serverTimeout = 408, 504
	switch {
	case e.Err != nil || e.Status == requestTimeout || e.Status == serverTimeout:
		return unanswered
	case e.Status/100 == 2:
		return accepted
	case e.Status/100 == 5:
		return failed
	}
	return refused
}

func (e ReportEnded) apply(c *Core) error {
	switch f := c.flights[e.ID]; {
	case f != nil:
		c.land(f, e.outcome())
	case e.ID == c.location.flight:
		c.location.Done(c.now, e.outcome() == accepted)
	default:
		return nil
	}
	if c.lastFailure = ""; e.outcome() != accepted {
		c.count("reports_failed")
		if c.lastFailure = fmt.Sprintf("SIP status %d", e.Status); e.Err != nil {
			c.lastFailure = e.Err.Error()
		}
	}
	return nil
}

func (c *Core) land(f *flight, o outcome) {
	delete(c.flights, f.id)
	for i, l := range f.lanes {
		l.flight = nil
		c.marked.lanes.add(l)
		g := f.ledger(l)
		switch {
		case o == unanswered:
			g.strays[beliefOf(f.said)] = c.now + strayLife
		case g.shaken:
		case o == accepted:
			g.belief = beliefOf(f.said)
		case o == refused && f.before[i] == no: // a "yes" may have been lost meanwhile
			g.belief = no
		}
		switch {
		case o == accepted || c.outdated(f, l):
			g.retry, g.refusals = backoff{}, 0
		case o == refused:
			g.refusals++
			fallthrough
		default:
			g.retry.fail(c.now, maxReportRetry)
		}
	}
	if k := f.claim; k != nil {
		c.markViewOf(k)
		for _, other := range c.sessionClaims[k.Session] { // which may have waited for this one
			c.marked.lanes.add(other.lane)
		}
		if !f.said {
			c.retracted(k, o)
		}
	}
}

func (c *Core) outdated(f *flight, l *lane) bool {
	if f.claim != nil {
		return f.said != f.claim.said()
	}
	suspending, due := c.warningDue(l)
	return due && suspending != f.said
}

// retracted repairs what a "not-listening" takes with it: the session on any
// other bearer, or, for a general purpose subchannel, every session at that
// server (14.3.3.2 note 2).
func (c *Core) retracted(k *claim, o outcome) {
	if k.refusals >= maxRefusals && !k.owned {
		k.belief = no
		c.count("reports_given_up")
	}
	if o != refused {
		c.shakeDependants(k)
	}
}

func (c *Core) shakeDependants(k *claim) {
	affected := func(other *claim) bool { return other != k && other.Server == k.Server && other.Session != "" }
	if k.Session != "" {
		c.shakeHeld(c.sessionClaims[k.Session], affected)
		return
	}
	for _, l := range c.sortedLanes() {
		c.shakeHeld(l.claims, affected)
	}
}

func (e SignallingChanged) apply(c *Core) error {
	if c.signalling = e; e.Fresh {
		for _, l := range c.sortedLanes() {
			c.shakeHeld(l.claims, func(*claim) bool { return true })
		}
	}
	c.retryReportsNow()
	return nil
}

func (c *Core) retryReportsNow() {
	for _, l := range c.sortedLanes() {
		for _, k := range l.claims {
			k.retry.until = 0
		}
		l.warning.retry.until = 0
		c.marked.lanes.add(l)
	}
}
