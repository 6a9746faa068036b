package sim

import (
	"time"

	"mbmsd/agent/internal/core"
)

// relay is the link, its multicast joins, and what each session is fed from.
type relay struct {
	linkUp     bool
	unjoinable [channels]bool
	asked      [channels]bool
	fed        [sessions]feed
	voiceAt    [sessions]time.Duration
}

type feed struct{ media, floor channel }

func newRelay() relay {
	r := relay{linkUp: true}
	r.forget()
	return r
}

func (r *relay) forget() {
	*r = relay{linkUp: r.linkUp, unjoinable: r.unjoinable}
	for s := range sessions {
		r.fed[s] = feed{none, none}
	}
}

func (r *relay) joinable(c channel) bool { return r.linkUp && !r.unjoinable[c] }
func (r *relay) passes(c channel) bool   { return r.asked[c] && r.joinable(c) }

func (w *world) setLink(up bool) {
	if w.relay.linkUp != up {
		w.note("link up: %t", up)
		w.relay.linkUp = up
		w.post(core.LinkChanged{Up: up})
	}
}

func (w *world) setJoinable(c channel, joinable bool) {
	if r := &w.relay; r.unjoinable[c] == joinable {
		w.note("channel %d can be joined: %t", c, joinable)
		if r.unjoinable[c] = !joinable; r.asked[c] {
			w.answerJoin(c)
		}
	}
}

func (w *world) answerJoin(c channel) {
	w.post(core.JoinChanged{Subchannel: c.subchannel(), Joined: !w.relay.unjoinable[c]})
}

func (w *world) joinChannel(c channel) {
	w.note("    join channel %d", c)
	w.relay.asked[c] = true
	w.answerJoin(c)
}

func (w *world) leaveChannel(c channel) {
	w.note("    leave channel %d", c)
	w.relay.asked[c] = false
}

func (w *world) feed(s session, media, floor channel) {
	w.note("    feed s%d from channel %d", s, media)
	w.relay.fed[s] = feed{media, either(floor == none, media, floor)}
}
