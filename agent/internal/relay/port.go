package relay

import (
	"time"

	"github.com/pion/rtp"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/hal/mcast"
)

// maxDrainReads empties a full socket, yet ends under a flood.
const maxDrainReads = 32

// port is a socket that packets arrive at: a subchannel's, or a session's unicast one.
type port struct {
	socket     *mcast.Socket // nil while unplugged
	sub        *subscription // nil for unicast
	subchannel mcptt.Subchannel
	sessions   []*session
}

func (p *port) isBroadcast() bool { return p.sub != nil }

// scratch is reused from packet to packet, so that none allocates.
type scratch struct {
	now       time.Duration // of the wake-up
	inbox     *mcast.Inbox
	header    rtp.Header
	plain     []byte // what a key opened
	unflushed []*target
}

func newScratch() scratch {
	return scratch{inbox: mcast.NewInbox(), plain: make([]byte, 0, mcast.MaxDatagram)}
}

// plug starts to read a socket.
func (r *Relay) plug(p *port, socket *mcast.Socket) error {
	if err := r.poller.Add(socket); err != nil {
		return err
	}
	for len(r.ports) <= int(socket.ID()) {
		r.ports = append(r.ports, nil)
	}
	p.socket, r.ports[socket.ID()] = socket, p
	return nil
}

// unplug relays what waits at a port and stops reading it. Its socket stays open.
func (r *Relay) unplug(p *port) {
	if p.socket == nil {
		return
	}
	r.drain(p)
	r.counts[countOverflow] += uint64(p.socket.Overflows())
	r.poller.Remove(p.socket)
	r.ports[p.socket.ID()] = nil
	p.socket = nil
}

func (r *Relay) drain(p *port) {
	r.now = r.poller.Now()
	for range maxDrainReads {
		if p.socket == nil || !r.read(p) {
			return
		}
	}
}

// serve is the packet goroutine's work: one batch from one socket, so that a
// flood on it leaves the others their turn.
func (r *Relay) serve(id mcast.ID, now time.Duration) (more bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.now = now
	p := r.ports[id]
	return p != nil && r.read(p)
}

func (r *Relay) read(p *port) (more bool) {
	n := r.inbox.Read(p.socket)
	for i := range n {
		if datagram, whole := r.inbox.Datagram(i); whole {
			r.receive(p, datagram)
		} else {
			r.counts[countOversize]++
		}
	}
	r.flush()
	return n == mcast.BatchSize
}

func (r *Relay) receive(p *port, datagram []byte) {
	if rtcpapp.IsRTCP(datagram) {
		r.receiveRTCP(p, datagram)
		return
	}
	if _, err := r.header.Unmarshal(datagram); err != nil || r.header.Version != 2 {
		r.counts[countMalformed]++
		return
	}
	wanted := false
	for _, s := range p.sessions {
		if p.isBroadcast() {
			if s.feed.Media != p.subchannel {
				continue
			}
			s.heard, s.lastBroadcast = true, r.now
		}
		wanted = true
		v := echo
		if own := s.delivery.OwnSSRC; own == nil || *own != mcptt.SSRC(r.header.SSRC) {
			v = s.voice.judge(&r.header, r.now)
		}
		r.conclude(p, s, v, s.mediaTargets, datagram)
	}
	if !wanted {
		r.counts[countUnmapped]++
	}
}

// verdict is what becomes of one of a session's packets.
type verdict uint8

const (
	fresh verdict = iota
	duplicate
	echo     // of the user's own burst
	lateIdle // from before the user's own burst
)

func (r *Relay) conclude(p *port, s *session, v verdict, targets []*target, packet []byte) {
	if p.isBroadcast() {
		s.traffic.Broadcast++
	} else {
		s.traffic.Unicast++
	}
	switch v {
	case fresh:
		s.traffic.Delivered++
		r.deliver(targets, packet)
	case duplicate:
		s.traffic.Duplicates++
	case echo:
		s.traffic.Echoes++
	case lateIdle:
		r.counts[countLateIdle]++
	}
}
