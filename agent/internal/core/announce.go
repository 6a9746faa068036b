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

// terms are what the server, or the configuration, has said of a bearer.
type terms struct {
	usage.Announcement
	server     mcptt.URI
	media      *Media
	subchannel mcptt.Subchannel // the general purpose one, if any
	secret     *Secret          // of that subchannel, if it is protected
	received   time.Time
	configured bool
	expires    time.Duration // if configured; 0 for never
}

// describe looks the bearer's general purpose subchannel up in an SDP body.
func (t *terms) describe(media *Media) error {
	if t.media = media; t.GPMS == 0 {
		return nil
	}
	if media == nil {
		return fmt.Errorf("GPMS %d refers to an SDP body, and there is none", t.GPMS)
	}
	line, err := media.Description.GPMS(t.GPMS)
	if err != nil {
		return err
	}
	t.subchannel, t.secret = line.Subchannel, media.secretOf(line)
	return nil
}

// apply follows TS 24.379 14.3.2. Everything is checked before anything is stored.
func (e Announced) apply(c *Core) error {
	accepted, skipped, err := c.vet(e)
	if err != nil {
		return err
	}
	heirs, err := c.heirs(e, accepted)
	if err != nil {
		return err
	}
	for _, err := range skipped {
		c.do(Skipped{err})
	}
	for _, t := range heirs {
		c.store(t)
	}
	for _, t := range accepted {
		if !t.Cancelled {
			c.renew(c.store(t))
		} else if b := c.find(t.TMGI); b != nil {
			c.discard(b, "the server cancelled the bearer")
		}
	}
	c.markAll()
	return nil
}

func (c *Core) vet(e Announced) (accepted []terms, skipped []error, err error) {
	room, noRoomForSDP := MaxBearers-len(c.bearers), c.makeRoom(e)
	for _, a := range e.Announcements {
		if a.Cancelled && c.find(a.TMGI) != nil {
			room++
		}
	}
	for _, a := range e.Announcements {
		t, err := c.termsOf(a, e)
		if err == nil && !a.Cancelled {
			err = noRoomForSDP
		}
		if err == nil && !a.Cancelled && c.find(a.TMGI) == nil {
			if room--; room < 0 {
				err = limitError("bearers", MaxBearers)
			}
		}
		switch {
		case errors.Is(err, ErrKey): // step f: "shall not continue"
			return nil, nil, fmt.Errorf("announcement of %s: %w", a.TMGI, err)
		case err != nil:
			skipped = append(skipped, fmt.Errorf("announcement of %s: %w", a.TMGI, err))
		default:
			accepted = append(accepted, t)
		}
	}
	if len(accepted) == 0 {
		return nil, nil, errors.Join(skipped...)
	}
	return accepted, skipped, nil
}

func (c *Core) termsOf(a usage.Announcement, e Announced) (terms, error) {
	t := terms{Announcement: a, server: e.Server, received: c.wall}
	if a.Cancelled {
		return t, nil
	}
	media, held := e.Media, c.find(a.TMGI)
	if media == nil && held != nil && held.server == e.Server {
		media = held.media
	}
	if err := t.describe(media); err != nil {
		return t, err
	}
	return t, c.checkKey(t, held)
}

func (c *Core) checkKey(t terms, held *bearer) error {
	if c.lacksProtection(t) {
		return fmt.Errorf("%w: the subchannel is not protected, and the configuration requires it", ErrKey)
	}
	if held == nil {
		return nil
	}
	return t.secret.mayReplace(held.secret)
}

func (c *Core) lacksProtection(t terms) bool {
	return c.settings.RequireProtection && t.subchannel.IsValid() && t.secret == nil
}

// heirs gives new terms for the bearers that a message does not list but whose
// SDP it replaces, key included (Rel-18 14.2.2.1). Earlier releases tie each
// announcement to its own SDP, so a bearer keeps its own when the new one
// describes some other bearer's subchannel.
func (c *Core) heirs(e Announced, listed []terms) (heirs []terms, err error) {
	if e.Media == nil || !slices.ContainsFunc(listed, func(t terms) bool { return !t.Cancelled }) {
		return nil, nil
	}
	isListed, inUse := map[*bearer]bool{}, map[mcptt.Subchannel]bool{}
	for _, t := range listed {
		isListed[c.find(t.TMGI)], inUse[t.subchannel] = true, true
	}
	for _, b := range c.sortedBearers() {
		t := b.terms
		if isListed[b] || t.GPMS == 0 || t.server != e.Server || t.describe(e.Media) != nil {
			continue
		}
		if t.subchannel.Group != b.subchannel.Group && (inUse[t.subchannel] || c.controls[t.subchannel] != nil) {
			continue
		}
		if err := c.checkKey(t, b); err != nil {
			return nil, fmt.Errorf("SDP of %s: %w", t.TMGI, err)
		}
		heirs = append(heirs, t)
	}
	return heirs, nil
}

func (e Provisioned) apply(c *Core) error {
	kept := map[*bearer]bool{}
	for _, p := range e.Bearers {
		held := c.find(p.TMGI)
		if (held != nil && !held.configured) || (held == nil && len(c.bearers) >= MaxBearers) {
			continue // an announcement outranks the configuration
		}
		t := terms{Announcement: p.Announcement, server: p.Server, subchannel: p.Subchannel, configured: true}
		if !p.Expires.IsZero() {
			if !p.Expires.After(c.wall) {
				continue
			}
			t.expires = c.now + min(p.Expires.Sub(c.wall), longestLife)
		}
		kept[c.store(t)] = true
	}
	for _, b := range c.sortedBearers() {
		if b.configured && !kept[b] {
			c.discard(b, "the bearer is no longer configured")
		}
	}
	c.markAll()
	return nil
}

// find looks a bearer up by either form of its TMGI.
//
//go:noinline // a copy at each call costs flash
func (c *Core) find(t modem.TMGI) *bearer {
	if b := c.bearers[t]; b != nil {
		return b
	}
	if t.PLMN == c.radio.plmn {
		return c.bearers[modem.TMGI{Service: t.Service}]
	}
	return c.bearers[t.In(c.radio.plmn)]
}

// store follows 14.3.2 step 1.
func (c *Core) store(t terms) *bearer {
	b := c.find(t.TMGI)
	if b == nil {
		b = &bearer{}
		b.timer.fired = func() { c.marked.needs.add(b) }
		b.life.fired = func() {
			c.discard(b, "the bearer's lifetime ended")
			c.markAll()
		}
		c.bearers[t.TMGI] = b
	} else {
		t.TMGI = b.TMGI // it "can't be changed" (14.2.2.3)
	}
	b.terms = t
	b.announcedAt = c.now - min(max(c.wall.Sub(t.received), 0), longestLife)
	c.carry(b, t.subchannel)
	c.claimGPMS(b)
	c.armLife(b)
	c.markLane(b.TMGI)
	c.interest.stale, c.unsaved = true, true
	return b
}

// renew starts afresh with a bearer that was announced again. The second
// listening condition of 14.3.3.1 asks for a report even if one was sent
// before, and rightly: the server may have restarted.
func (c *Core) renew(b *bearer) {
	b.dormant, b.retry = false, backoff{}
	if b.claim != nil && b.claim.belief == yes {
		c.shake(b.claim)
	}
}

func (c *Core) armLife(b *bearer) {
	switch {
	case b.configured && b.expires != 0:
		c.timers.set(&b.life, b.expires)
	case !b.configured && c.settings.AnnouncementLifetime != 0:
		c.timers.set(&b.life, b.announcedAt+c.settings.AnnouncementLifetime)
	default:
		c.timers.stop(&b.life)
	}
}

// discard follows 14.3.2 step 2.
func (c *Core) discard(b *bearer, why string) {
	c.endMappings(why, func(m *mapping) bool { return c.find(m.TMGI) == b })
	c.release(b)
	c.slots.wanted.put(b, false)
	c.slots.waiting.put(b, false)
	c.carry(b, mcptt.Subchannel{})
	c.disown(b.claim)
	c.timers.stop(&b.timer)
	c.timers.stop(&b.life)
	delete(c.bearers, b.TMGI)
	b.discarded = true
	c.markLane(b.TMGI)
	c.interest.stale, c.unsaved = true, true
	c.publish(api.Event{Kind: api.KindBearer, TMGI: new(b.TMGI), State: "removed", Reason: why})
}
