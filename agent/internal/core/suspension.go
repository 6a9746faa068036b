package core

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// notice is one word from the radio about bearers on one MCH, which therefore
// share a report (14.3.3.2 note 3).
type notice struct {
	at      time.Duration
	bearers []*bearer
	others  []modem.TMGI
}

// warning tracks whether the server believes that a bearer is about to be suspended.
type warning struct {
	ledger
	server     mcptt.URI
	given      bool    // "suspending" was reported, and neither the suspension nor a retraction has followed
	revocation *notice // the notice was revoked while the bearer was still received
}

var errSuspended = errors.New("the network suspended the bearer")

func (e Notified) apply(c *Core) error {
	if !slices.ContainsFunc(e.Notice.TMGIs, func(t modem.TMGI) bool { return c.find(t) != nil }) {
		return fmt.Errorf("%w: %v", ErrUnknownBearer, e.Notice.TMGIs)
	}
	c.notify(e.Notice)
	return nil
}

func (c *Core) notify(s modem.Suspension) {
	n := &notice{at: c.now, others: s.Others[:min(len(s.Others), usage.MaxTMGIs)]}
	for _, t := range s.TMGIs {
		if b := c.find(t); b != nil && b.hold == active && !slices.Contains(n.bearers, b) && len(n.bearers) < usage.MaxTMGIs {
			n.bearers = append(n.bearers, b)
		}
	}
	for _, b := range n.bearers {
		switch s.State {
		case modem.Suspending:
			c.takeNotice(b, n)
		case modem.NotSuspending:
			if l := c.lanes[b.TMGI]; l != nil && b.notice != nil && l.warning.given {
				l.warning.revocation, l.warning.retry = n, backoff{}
			}
			c.dropNotice(b, modem.NotSuspending)
		case modem.Suspended:
			c.deactivate(b.held)
			c.lost(b.held, errSuspended)
		}
	}
}

// takeNotice lets repeats pass in silence: the radio repeats a notice until it
// takes effect.
func (c *Core) takeNotice(b *bearer, n *notice) {
	previous := b.notice
	b.notice = n
	c.markLane(b.TMGI)
	if previous != nil && c.now-previous.at < noticeLife {
		return
	}
	if l := c.lanes[b.TMGI]; l != nil {
		l.warning.revocation, l.warning.retry = nil, backoff{}
		if previous != nil && l.warning.belief == yes {
			l.warning.belief = unsure // the last notice came to nothing, and this is a new one
		}
	}
	c.publishNotice(b, modem.Suspending)
}

func (c *Core) dropNotice(b *bearer, why modem.SuspensionState) {
	if l := c.lanes[b.TMGI]; l != nil {
		if why == modem.Suspended {
			l.warning.given, l.warning.revocation = false, nil
		}
		c.marked.lanes.add(l)
	}
	if b.notice != nil {
		b.notice = nil
		c.publishNotice(b, why)
	}
}

func (c *Core) publishNotice(b *bearer, state modem.SuspensionState) {
	c.publish(api.Event{Kind: api.KindSuspension, TMGI: new(b.TMGI), State: state.String()})
	c.marked.notices.add(b.sessions.items...)
}

// reviewWarning ends a belief in suspension that is no longer true and that
// 14.3.3.1 does not let us revoke. Not listening ends it (14.2.3 note 4).
func (c *Core) reviewWarning(l *lane) {
	w, b := &l.warning, c.bearers[l.tmgi]
	for _, said := range [...]bool{false, true} {
		if c.strayGone(&w.ledger, said, &l.timer) && w.belief != beliefOf(said) {
			w.belief, w.shaken = unsure, true
		}
	}
	suspending := b != nil && b.notice != nil && b.server == w.server
	revocable := b != nil && w.revocation != nil && b.ReportSuspension && b.server == w.server
	if w.belief != no && !suspending && !revocable && !l.purging {
		c.setPurging(l, true)
	}
	if l.flight == nil && !slices.ContainsFunc(l.claims, (*claim).holdsUpPurge) {
		w.belief, w.given, w.revocation = no, false, nil
		if l.purging {
			c.setPurging(l, false)
		}
	}
}

// warningDue holds the last two sets of conditions of 14.3.3.1.
func (c *Core) warningDue(l *lane) (suspending, due bool) {
	w, b := &l.warning, c.bearers[l.tmgi]
	if b == nil || !b.ReportSuspension {
		return false, false
	}
	if suspending = b.notice != nil; suspending {
		due = w.belief != yes && c.now-b.notice.at < noticeLife
	} else {
		due = w.belief != no && w.revocation != nil
	}
	return suspending, due && slices.ContainsFunc(l.claims, func(k *claim) bool {
		return k.said() && k.belief == yes && k.Server == b.server
	})
}

// sendWarning reports for l's bearer and for those of the same notice that can
// go with it. It waits for none of them.
func (c *Core) sendWarning(l *lane, suspending bool) {
	first := c.bearers[l.tmgi]
	noticeOf := func(b *bearer, l *lane) *notice {
		if suspending {
			return b.notice
		}
		return l.warning.revocation
	}
	n := noticeOf(first, l)
	f, status := &flight{said: suspending}, &usage.Suspension{Suspending: suspending}
	for _, b := range n.bearers {
		other := c.lanes[b.TMGI]
		if b.discarded || other == nil || other.flight != nil || b.server != first.server || (b != first && c.settings.OneTMGIPerReport) {
			continue
		}
		if same, due := c.warningDue(other); due && same == suspending && noticeOf(b, other) == n {
			other.warning.server, other.warning.given = b.server, true
			f.lanes, status.TMGIs = append(f.lanes, other), append(status.TMGIs, b.TMGI)
		}
	}
	if suspending {
		status.Others = slices.DeleteFunc(slices.Clone(n.others), func(t modem.TMGI) bool { return slices.Contains(n.bearers, c.find(t)) })
	}
	c.do(Report{ID: c.launch(f), Server: first.server, Suspension: status})
}
