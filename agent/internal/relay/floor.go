package relay

import (
	"bytes"
	"hash/maphash"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
)

const (
	// maxRecent is how many floor messages a session remembers, each for floorHorizon.
	maxRecent    = 32
	floorHorizon = 3 * time.Second
	// maxBroadcastLag is how long a broadcast Floor Idle can trail a unicast
	// Floor Granted that the server sent after it.
	maxBroadcastLag = 1500 * time.Millisecond
)

var digestSeed = maphash.MakeSeed()

// floorMerge makes one stream of a session's floor messages. The two paths need
// not number them alike, and a copy passed on does less harm than a change of
// state lost, so it drops only what it is sure of.
type floorMerge struct {
	user   mcptt.URI // canonical
	recent [maxRecent]sighting
	next   int
	burst  ownBurst
}

type sighting struct {
	identity
	until time.Duration
}

// identity is what two copies of a message have in common, and the way one came.
type identity struct {
	digest    uint64 // of the granted party, or of all of an opaque datagram
	sequence  uint16
	kind      floor.Type
	broadcast bool
}

func (f *floorMerge) judge(m floor.Message, broadcast bool, own *mcptt.SSRC, now time.Duration) verdict {
	v := fresh
	switch {
	case m.Type == floor.Taken && f.namesUser(m, own):
		v = echo
		if broadcast {
			f.burst.echoed(m, now)
		}
	case f.isCopy(m, broadcast, now):
		v = duplicate
	case broadcast && m.Type == floor.Idle && f.burst.predates(m, now):
		v = lateIdle
	default:
		f.burst.follow(m, broadcast, now)
		if m.HasSequence {
			f.remember(identify(m, broadcast), now)
		}
	}
	if m.WantsAck && !broadcast {
		return fresh // the server repeats it until the client answers
	}
	return v
}

func (f *floorMerge) isCopy(m floor.Message, broadcast bool, now time.Duration) bool {
	return m.HasSequence && f.recalls(identify(m, !broadcast), now)
}

// judgeOpaque drops exact copies of a datagram that we cannot read.
func (f *floorMerge) judgeOpaque(datagram []byte, now time.Duration) verdict {
	id := identity{digest: maphash.Bytes(digestSeed, datagram)}
	if f.recalls(id, now) {
		return duplicate
	}
	f.remember(id, now)
	return fresh
}

func identify(m floor.Message, broadcast bool) identity {
	return identity{maphash.Bytes(digestSeed, m.Party), m.Sequence, m.Type, broadcast}
}

func (f *floorMerge) recalls(id identity, now time.Duration) bool {
	for i := range f.recent {
		if s := &f.recent[i]; s.identity == id && now < s.until {
			return true
		}
	}
	return false
}

func (f *floorMerge) remember(id identity, now time.Duration) {
	f.recent[f.next] = sighting{id, now + floorHorizon}
	f.next = (f.next + 1) % maxRecent
}

// namesUser reports whether a Floor Taken is about this device's own burst.
func (f *floorMerge) namesUser(m floor.Message, own *mcptt.SSRC) bool {
	if own != nil && m.HasTalker && m.Talker == *own {
		return true
	}
	if own != nil && m.HasTalker && !f.burst.granted {
		return false // at most the same user on another device
	}
	// The first test spares other people's names the allocation of the second.
	n := len(f.user)
	return n > 0 && len(m.Party) >= n && bytes.EqualFold(m.Party[:n], []byte(f.user)) &&
		(string(m.Party) == string(f.user) || mcptt.URI(m.Party).Canonical() == f.user)
}

// ownBurst tells a Floor Idle sent before the user got the floor from one sent
// after. Broadcast keeps its order, so the dividing line is the echo: the
// broadcast Floor Taken that names the user. If none comes, time draws it.
type ownBurst struct {
	granted      bool          // and not ended since
	awaitingEcho time.Duration // until then, every broadcast Floor Idle is late
	earlyEcho    time.Duration // until then, a Floor Granted has had its echo already
	echoSequence uint16
	reordering   time.Duration // until then, a Floor Idle numbered before the echo is late
}

func (b *ownBurst) echoed(m floor.Message, now time.Duration) {
	if !b.granted {
		b.earlyEcho = now + maxBroadcastLag
	}
	b.awaitingEcho, b.reordering = 0, 0
	if m.HasSequence {
		b.echoSequence, b.reordering = m.Sequence, now+maxBroadcastLag
	}
}

func (b *ownBurst) predates(idle floor.Message, now time.Duration) bool {
	return now < b.awaitingEcho || now < b.reordering && idle.HasSequence && int16(idle.Sequence-b.echoSequence) < 0
}

// follow takes note of a message that the client is given.
func (b *ownBurst) follow(m floor.Message, broadcast bool, now time.Duration) {
	switch {
	case m.Type == floor.Granted:
		if now >= b.earlyEcho {
			b.awaitingEcho = now + maxBroadcastLag
		}
		b.granted, b.earlyEcho = true, 0
	case m.Type == floor.Taken && broadcast && now < b.awaitingEcho:
		// The talker before the user, whose Floor Idle is still to come.
	case m.Type == floor.Idle || m.Type == floor.Taken || m.Type == floor.Revoke:
		*b = ownBurst{}
	}
}
