package core

import (
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

// bearer is an announced or configured MBMS bearer.
type bearer struct {
	terms
	announcedAt time.Duration
	discarded   bool
	life        timer
	timer       timer

	gpms     *gpms         // nil if it carries only media
	sessions set[*session] // mapped to it
	// A Bearer Announcement can put a bearer under watch, or to rest.
	monitored, dormant bool

	// unwanted says why the modem is not to receive it, or is empty.
	unwanted string
	live     bool
	hold     hold
	held     modem.TMGI // as the modem knows it, unless hold is free
	retry    backoff
	failure  string // of the latest activation
	quality  quality
	notice   *notice

	// deaf says why the bearer is not heard well, or is empty.
	deaf      string
	listening bool // to its general purpose subchannel
	reason    string
	damper    damper
	claim     *claim
}

func (b *bearer) needed() bool {
	return !b.dormant && (b.gpms != nil || b.monitored || b.sessions.len() > 0)
}

// wholeNetwork is the service area that stands for all (TS 23.003 15.3).
const wholeNetwork modem.SAI = 0

// inArea gives the benefit of the doubt where the modem cannot tell: the
// activation will settle it.
func (c *Core) inArea(b *bearer) bool {
	return !c.radio.saisKnown || c.settings.IgnoreServiceAreas ||
		slices.ContainsFunc(b.Areas, func(a modem.SAI) bool { return a == wholeNetwork || slices.Contains(c.radio.sais, a) })
}

// obstacle says what rules a bearer out before the modem is even asked.
func (c *Core) obstacle(b *bearer) string {
	switch {
	case b.ROHC:
		return "the bearer uses header compression (ROHC), which is not supported"
	case b.secret.locked():
		return "the bearer's key cannot be opened with the key sets at hand"
	case c.lacksProtection(b.terms):
		return "the bearer is not protected, and the configuration requires it"
	case c.radio.down != "":
		return "the modem is down: " + c.radio.down
	case c.radio.coverage.Coverage == modem.NoService:
		return "no LTE service"
	case c.radio.coverage.Coverage == modem.UnicastOnly:
		return "no MBMS coverage"
	case !c.inArea(b) && len(c.radio.sais) == 0:
		return "the cell names no service area; if this network never does, set reception.ignore_service_areas"
	case !c.inArea(b):
		return "outside the bearer's service areas"
	case c.radioTMGI(b).PLMN.IsZero():
		return "the TMGI has no PLMN, and the modem has not told the serving one"
	case b.TMGI.PLMN.IsZero() && c.bearers[c.radioTMGI(b)] != nil:
		return "the bearer is also announced with its PLMN"
	}
	return ""
}

func (c *Core) radioTMGI(b *bearer) modem.TMGI { return b.TMGI.In(c.radio.plmn) }

// reviewNeed decides whether the modem should receive a bearer (14.3.2 g).
func (c *Core) reviewNeed(b *bearer) {
	if b.discarded {
		return
	}
	switch b.unwanted = c.obstacle(b); {
	case b.dormant:
		b.unwanted = "the server has turned monitoring off"
	case b.unwanted == "" && !b.needed():
		b.unwanted = "it carries only media, and no session of ours is mapped to it"
	}
	wanted := b.unwanted == ""
	if !wanted || b.held != c.radioTMGI(b) {
		c.release(b)
	}
	if !wanted {
		b.retry, b.failure = backoff{}, ""
	}
	c.slots.waiting.put(b, wanted && b.hold == free)
	if c.slots.wanted.put(b, wanted) {
		c.slots.stale = true
		c.marked.feeds.add(b.sessions.items...)
		if b.gpms != nil {
			c.markJoin(b.subchannel)
		}
	}
	if wanted && (b.hold == free || b.live != (b.sessions.len() > 0)) {
		c.slots.stale = true
	}
	b.live = b.sessions.len() > 0
	c.marked.bearers.add(b)
}

// judgeBearer decides whether we hear a bearer and its general purpose
// subchannel: the second listening and third not-listening condition of 14.3.3.1.
func (c *Core) judgeBearer(b *bearer) {
	if b.discarded {
		return
	}
	wasBad := b.quality.bad()
	if c.reviewQuality(b); b.quality.bad() != wasBad {
		c.slots.stale = true
	}
	if deaf := c.deafness(b); deaf != b.deaf {
		b.deaf = deaf
		c.marked.sessions.add(b.sessions.items...)
	}

	reason := b.deaf
	switch {
	case reason != "":
	case b.gpms == nil:
		reason = "received for its media"
	case b.gpms.protection.Required && b.secret == nil:
		reason = "its subchannel is announced both with and without protection"
	case !b.listening && c.claimCount > maxClaims:
		reason = tooMuchOwed
	default:
		reason = c.unjoined(b.subchannel, b.listening)
	}
	if reason == "" && !b.listening && !c.admit(&b.damper, &b.timer) {
		reason = "reception keeps coming and going"
	}
	listening := reason == ""
	if listening {
		reason = "the general purpose subchannel is received"
	}
	if b.gpms == nil && !b.listening {
		b.reason = reason
		return
	}
	if listening != b.listening || reason != b.reason {
		c.publish(api.Event{Kind: api.KindBearer, TMGI: new(b.TMGI), State: string(reportedAs(listening)), Reason: reason})
	}
	b.listening, b.reason = listening, reason
	c.hearGPMS(b)
	c.want(b.claim, listening)
}

func (c *Core) deafness(b *bearer) string {
	switch {
	case c.stopping:
		return "the daemon is stopping"
	case b.unwanted != "":
		return b.unwanted
	case b.hold != active && b.failure != "":
		return "the TMGI is not active: " + b.failure
	case b.hold == requested || (b.hold == free && !c.crowded()):
		return "the TMGI is being activated"
	case b.hold == free:
		return fmt.Sprintf("the modem receives at most %d TMGIs, and others come first", c.slotLimit())
	case !c.link.Up:
		return "the link is not usable: " + c.link.Reason
	}
	return b.quality.complaint
}
