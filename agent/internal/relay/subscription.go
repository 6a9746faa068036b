package relay

import (
	"fmt"
	"slices"

	"mbmsd/agent/mcptt"
	"mbmsd/hal/mcast"
)

// subscription is a subchannel from Join to Leave.
type subscription struct {
	port
	protection Protection
	budget     budget

	unanswered int         // calls of Join
	reported   JoinChanged // the latest
	queued     bool        // for the keeper
	left       bool

	// membership is the keeper's alone. It is the port's socket, and is kept
	// after Leave until the keeper has closed it.
	membership *mcast.Socket
}

// Join starts to receive a subchannel, or changes its protection at once. A
// JoinChanged answers each call, unless Leave comes first.
func (r *Relay) Join(sc mcptt.Subchannel, protection Protection) {
	r.mu.Lock()
	defer r.mu.Unlock()
	sub := r.subs[sc]
	switch {
	case r.closed:
		return
	case sub == nil && len(r.subs) >= MaxSubchannels:
		r.emit(JoinChanged{Subchannel: sc, Reason: fmt.Sprintf("join %s: the limit is %d subchannels", sc, MaxSubchannels)})
		return
	case sub == nil:
		sub = &subscription{}
		sub.subchannel, sub.sub = sc, sub
		for _, s := range r.sessions {
			if s.feed.Media == sc || s.feed.Floor == sc {
				sub.sessions = append(sub.sessions, s)
			}
		}
		r.subs[sc] = sub
	}
	sub.protection = Protection{protection.Required, slices.Clone(protection.Keys)}
	sub.unanswered++
	r.queue(sub)
}

// Leave relays what has arrived on a subchannel already, and then nothing more.
func (r *Relay) Leave(sc mcptt.Subchannel) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if sub := r.subs[sc]; sub != nil {
		r.leave(sub)
	}
}

func (r *Relay) leave(sub *subscription) {
	r.unplug(&sub.port)
	delete(r.subs, sub.subchannel)
	sub.left = true
	r.queue(sub)
}

func (r *Relay) queue(sub *subscription) {
	r.newsAt = r.poller.Now()
	if !sub.queued {
		sub.queued = true
		r.work.subs = append(r.work.subs, sub)
		r.wakeKeeper()
	}
}

// report answers the calls of Join, and tells of a change. A nil err means joined.
func (r *Relay) report(sub *subscription, err error) {
	state := JoinChanged{Subchannel: sub.subchannel, Joined: err == nil, Reason: reason(err)}
	if state != sub.reported {
		sub.reported, sub.unanswered = state, max(sub.unanswered, 1)
	}
	for ; sub.unanswered > 0 && !sub.left; sub.unanswered-- {
		r.emit(state)
	}
}

func reason(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
