package relay

import (
	"errors"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/agent/mcptt/subchannel"
)

const (
	// controlRate limits a subchannel's control messages per second, and in a
	// burst. 320 calls repeat 640 Maps a second.
	controlRate = 4000
	// minRepeat is how often a repeated Map is passed on during a flood.
	minRepeat = 200 * time.Millisecond
	// calm is how long after any news every Map is passed on as news. It outlasts
	// the time after an Unmap in which the order and timing of Maps matter.
	calm = 2 * time.Second

	maxCachedMaps = 2048
	maxCachedSize = 320              // octets: enough for the longest group ID
	cachedMapLife = 10 * time.Second // without a repeat
)

// budget is a token bucket, kept as the time at which it will be full again.
type budget struct{ full time.Duration }

// spend takes a token. What is not urgent gets none from the lower half, so a
// flood of repeats or rubbish leaves room for news.
func (b *budget) spend(now time.Duration, urgent bool) bool {
	depth := time.Second / 2
	if urgent {
		depth = time.Second
	}
	if b.full-now >= depth {
		return false
	}
	b.full = max(b.full, now) + time.Second/controlRate
	return true
}

// mapCache spares the parsing of a Map that the server repeats on T16 (TS 24.380 10.2).
type mapCache map[mapKey]*parsed

type mapKey struct {
	subchannel mcptt.Subchannel
	packet     string
}

type parsed struct {
	event Event         // a Control, boxed once
	again Event         // the same as a Routine; nil unless cached
	due   time.Duration // from then on, a repeat is urgent
}

func (c mapCache) parse(sc mcptt.Subchannel, packet []byte, app rtcpapp.Packet, now time.Duration) (*parsed, error) {
	if known := c[mapKey{sc, string(packet)}]; known != nil {
		return known, nil
	}
	message, err := subchannel.FromPacket(app)
	if err != nil {
		return nil, err
	}
	result := &parsed{event: Control{sc, message}}
	if _, isMap := message.(subchannel.Map); isMap && len(packet) <= maxCachedSize {
		c.makeRoom(now)
		result.again = Routine{sc, message}
		c[mapKey{sc, string(packet)}] = result
	}
	return result, nil
}

// makeRoom looks at a few entries, which Go picks at random, and drops those of
// ended calls. So the cache stays about as large as the calls that go on.
func (c mapCache) makeRoom(now time.Duration) {
	looks := 8
	for key, entry := range c {
		if now-entry.due > cachedMapLife {
			delete(c, key)
		}
		if looks--; looks == 0 {
			break
		}
	}
	if len(c) >= maxCachedMaps {
		clear(c)
	}
}

func (r *Relay) receiveControl(p *port, packet []byte, app rtcpapp.Packet, by seal) {
	if !p.isBroadcast() {
		r.counts[countUnicastControl]++
		return
	}
	control, err := r.maps.parse(p.subchannel, packet, app, r.now)
	switch {
	case errors.Is(err, subchannel.ErrOther):
		r.counts[countOtherProtocol]++
	case err != nil:
		r.counts[countMalformed]++
		if p.sub.budget.spend(r.now, false) {
			r.trace(p, packet)
		}
	case p.sub.protection.Required && !by.control && !r.allowedInClear(control.event):
		r.counts[countClearControl]++
	case !p.sub.budget.spend(r.now, r.now >= control.due):
		r.counts[countRateLimited]++
	default:
		r.counts[countControl]++
		r.trace(p, packet)
		r.emit(r.eventFor(control))
		control.due = r.now + minRepeat
	}
}

func (r *Relay) eventFor(control *parsed) Event {
	if control.due == 0 || r.now-control.due > calm {
		r.newsAt = r.now
	}
	if r.now-r.newsAt < calm {
		return control.event
	}
	return control.again
}

func (r *Relay) allowedInClear(control Event) bool {
	_, isAnnouncement := control.(Control).Message.(subchannel.BearerAnnouncement)
	return isAnnouncement && r.options.AllowClearBearerAnnouncement
}

func (r *Relay) trace(p *port, packet []byte) {
	if r.options.Trace != nil {
		r.options.Trace(p.subchannel, packet)
	}
}
