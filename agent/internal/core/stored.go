package core

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"time"

	"mbmsd/agent/internal/locate"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
)

// Stored is what must outlast the process, since the server tells nothing twice.
// Its slices and pointers are not to be written through.
type Stored struct {
	Bearers []StoredBearer
	MuSiKs  []StoredMuSiK
	// Claims lists all that a server may believe we listen to. A general purpose
	// subchannel is here from its announcement on, so that it is on disk before
	// it is ever reported.
	Claims   []Claim
	Location *locate.Stored
}

// StoredBearer is an announcement with what 14.3.2 associates with it.
type StoredBearer struct {
	usage.Announcement
	Server   mcptt.URI
	Media    *Media
	Received time.Time // zero unless announcements have a lifetime
}

// StoredMuSiK is a floor control key's message.
type StoredMuSiK struct {
	Group  mcptt.URI // empty for the default key
	Secret *Secret
}

// Stored gives the state to keep. Equal states give equal values.
func (c *Core) Stored() Stored {
	s := Stored{Location: c.location.Stored()}
	for _, b := range c.sortedBearers() {
		if b.configured {
			continue
		}
		stored := StoredBearer{Announcement: b.Announcement, Server: b.server, Media: b.media}
		if c.settings.AnnouncementLifetime != 0 {
			stored.Received = b.received
		}
		s.Bearers = append(s.Bearers, stored)
	}
	if c.musiks.fallback != nil {
		s.MuSiKs = append(s.MuSiKs, StoredMuSiK{Secret: c.musiks.fallback})
	}
	for _, group := range slices.Sorted(maps.Keys(c.musiks.explicit)) {
		s.MuSiKs = append(s.MuSiKs, StoredMuSiK{Group: group, Secret: c.musiks.explicit[group]})
	}
	for _, l := range c.lanes {
		for _, k := range l.claims {
			s.Claims = append(s.Claims, k.Claim)
		}
	}
	sort.Slice(s.Claims, func(i, j int) bool {
		a, b := s.Claims[i], s.Claims[j]
		return cmp.Or(a.TMGI.Compare(b.TMGI), cmp.Compare(a.Server, b.Server), cmp.Compare(a.Session, b.Session)) < 0
	})
	return s
}

// disclaim retracts all that an earlier run may have said, as there is no knowing
// how far it got. Its last reports may yet arrive, even for a session that never
// reached the disk, so everything is retracted once more when they no longer can.
func (c *Core) disclaim(names []Claim) {
	if len(names) == 0 {
		return
	}
	for _, name := range names {
		c.claimOf(name).strays[yes] = c.now + strayLife
	}
	c.retractAll()
	c.timers.set(&timer{fired: c.retractAll}, c.now+strayLife)
}

func (c *Core) retractAll() {
	for _, l := range c.sortedLanes() {
		c.setPurging(l, true)
		for _, k := range l.claims {
			c.shake(k)
		}
	}
}

func (e Restored) apply(c *Core) error {
	c.disclaim(e.Stored.Claims[:min(len(e.Stored.Claims), 2*maxClaims)]) // bearers may add to the limit
	for _, b := range e.Stored.Bearers[:min(len(e.Stored.Bearers), MaxBearers)] {
		t := terms{Announcement: b.Announcement, server: b.Server, received: cmp.Or(b.Received, c.wall)}
		if err := t.describe(b.Media); err != nil {
			c.do(Skipped{err})
			continue
		}
		c.store(t)
	}
	c.musiks.explicit = map[mcptt.URI]*Secret{}
	for _, m := range e.Stored.MuSiKs {
		if m.Group == "" {
			c.musiks.fallback = m.Secret
		} else {
			c.musiks.explicit[m.Group] = m.Secret
		}
	}
	if err := c.location.Restore(c.now, e.Stored.Location); err != nil {
		c.do(Skipped{err})
	}
	c.markAll()
	return nil
}
