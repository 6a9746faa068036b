package relay

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/hal/mcast"
	"mbmsd/hal/netif"
)

// Feed says which subchannels carry a session's broadcast. The zero Feed is none.
type Feed struct {
	Media    mcptt.Subchannel
	Floor    mcptt.Subchannel // invalid if floor control shares Media
	FloorKey Key              // the MuSiK, if any
}

type session struct {
	id       mcptt.URI
	delivery Delivery
	outputs
	feed Feed

	traffic       api.Traffic
	heard         bool
	lastBroadcast time.Duration
	voice         voiceMerge
	floor         floorMerge
}

// outputs are the sockets that a Delivery needs.
type outputs struct {
	mediaTargets, floorTargets []*target
	unicast                    *port // nil without Delivery.Unicast
}

// SetSession adds a session, or changes its delivery between one packet and the
// next. After an error everything is as it was.
func (r *Relay) SetSession(id mcptt.URI, d Delivery) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.sessions[id]
	if s == nil {
		s = &session{id: id, floor: floorMerge{user: r.options.User.Canonical()}}
	}
	if err := r.checkSession(id, d); err != nil {
		return err
	}
	opened, err := r.openOutputs(s, d)
	if err != nil {
		r.closeOutputs(opened, s.outputs)
		return err
	}
	r.closeOutputs(s.outputs, opened)
	s.delivery, s.outputs = d, opened
	r.sessions[id] = s
	return nil
}

// RemoveSession relays what has arrived for a session already, and forgets it.
func (r *Relay) RemoveSession(id mcptt.URI) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.sessions[id]; s != nil {
		r.remove(s)
	}
}

// Feed connects a session to subchannels, joined or yet to be. What has arrived
// on those it replaces is relayed first. It ignores an unknown session.
func (r *Relay) Feed(id mcptt.URI, feed Feed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.sessions[id]; s != nil {
		r.connect(s, feed)
	}
}

// Traffic gives a session's counts. The first four include floor messages.
func (r *Relay) Traffic(id mcptt.URI) api.Traffic {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.sessions[id]
	if s == nil {
		return api.Traffic{}
	}
	traffic := s.traffic
	traffic.Lost, traffic.JitterMS = s.voice.lost, s.voice.jitter.Seconds()*1000
	return traffic
}

// SinceBroadcast gives the age of a session's last broadcast RTP packet, the
// user's own echo included, or false if there has been none.
func (r *Relay) SinceBroadcast(id mcptt.URI) (time.Duration, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.sessions[id]
	if s == nil || !s.heard {
		return 0, false
	}
	return r.poller.Now() - s.lastBroadcast, true
}

func (r *Relay) remove(s *session) {
	r.connect(s, Feed{})
	r.closeOutputs(s.outputs, outputs{})
	delete(r.sessions, s.id)
}

func (r *Relay) connect(s *session, feed Feed) {
	for _, sc := range [...]mcptt.Subchannel{s.feed.Media, s.feed.Floor} {
		if sub := r.subs[sc]; sub != nil && sc != feed.Media && sc != feed.Floor {
			r.drain(&sub.port)
			sub.sessions = slices.DeleteFunc(sub.sessions, func(other *session) bool { return other == s })
		}
	}
	s.feed = feed
	for _, sc := range [...]mcptt.Subchannel{feed.Media, feed.Floor} {
		if sub := r.subs[sc]; sub != nil && !slices.Contains(sub.sessions, s) {
			sub.sessions = append(sub.sessions, s)
		}
	}
}

func (r *Relay) checkSession(id mcptt.URI, d Delivery) error {
	switch {
	case r.closed:
		return errors.New("the relay has stopped")
	case r.sessions[id] == nil && len(r.sessions) >= MaxSessions:
		return fmt.Errorf("too many sessions: the limit is %d", MaxSessions)
	case d.feedsInto(d.Unicast, netif.IsLocal):
		return fmt.Errorf("unicast %s: the session also delivers there, so packets would loop", d.Unicast)
	}
	for _, other := range r.sessions {
		switch {
		case other.id == id:
		case d.feedsInto(other.delivery.Unicast, netif.IsLocal):
			return fmt.Errorf("deliver: %s is where session %s takes its unicast, so packets would loop", other.delivery.Unicast, other.id)
		case other.delivery.feedsInto(d.Unicast, netif.IsLocal):
			return fmt.Errorf("unicast %s: session %s delivers there, so packets would loop", d.Unicast, other.id)
		}
	}
	return nil
}

// openOutputs reuses the sockets that s has. With an error it gives those opened so far.
func (r *Relay) openOutputs(s *session, d Delivery) (o outputs, err error) {
	if o.mediaTargets, err = r.acquire(d.Media); err != nil {
		return o, fmt.Errorf("deliver: %w", err)
	}
	if o.floorTargets, err = r.acquire(d.Floor); err != nil {
		return o, fmt.Errorf("deliver_floor: %w", err)
	}
	if d.Unicast == s.delivery.Unicast {
		o.unicast = s.unicast
	} else if d.Unicast.IsValid() {
		if o.unicast, err = r.listen(s, d); err != nil {
			return o, fmt.Errorf("unicast: %w", err)
		}
	}
	return o, nil
}

func (r *Relay) listen(s *session, d Delivery) (*port, error) {
	socket, err := mcast.Listen(d.Unicast)
	if err != nil {
		return nil, err
	}
	p := &port{sessions: []*session{s}}
	if err := r.plug(p, socket); err != nil {
		socket.Close()
		return nil, err
	}
	return p, nil
}

func (r *Relay) closeOutputs(o, kept outputs) {
	if o.unicast != nil && o.unicast != kept.unicast {
		socket := o.unicast.socket
		r.unplug(o.unicast)
		socket.Close()
	}
	r.release(o.mediaTargets)
	r.release(o.floorTargets)
}
