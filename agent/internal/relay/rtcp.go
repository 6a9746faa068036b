package relay

import (
	"errors"

	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/rtcpapp"
)

const (
	// minTrailer is the least that SRTCP adds: an index and an 80-bit tag (RFC 3711 3.4, 5.2).
	minTrailer = 14
	// purposeMSCCK is in the top four bits of an MSCCK's ID (TS 33.180 annex G).
	purposeMSCCK = 5
)

// seal says which key a message came under. The zero seal is none.
type seal struct {
	control bool // one of the subchannel's
	opened  bool
	keyID   uint32
}

func (s seal) isBy(key Key) bool { return s.opened && s.keyID == key.ID() }

func (r *Relay) receiveRTCP(p *port, datagram []byte) {
	// Protected messages may share a datagram, each with a trailer of its own.
	for {
		first, rest, err := rtcpapp.Cut(datagram)
		end := len(first) + srtcp.Overhead
		if err != nil || len(rest) < srtcp.Overhead || !r.open(p, datagram[:end]) {
			break
		}
		if datagram = datagram[end:]; len(datagram) == 0 {
			return
		}
	}
	switch {
	case r.open(p, datagram):
	case isFramed(datagram):
		r.receivePlain(p, datagram, seal{})
	default:
		r.receiveOpaque(p, datagram)
	}
}

// isFramed reports whether a datagram is RTCP packets and nothing else.
func isFramed(datagram []byte) bool {
	for packet, err := range rtcpapp.Packets(datagram) {
		if err != nil || !rtcpapp.IsRTCP(packet) {
			return false
		}
	}
	return true
}

// open deals with a packet whose MKI names one of the port's keys, and reports whether it did.
func (r *Relay) open(p *port, packet []byte) bool {
	id, ok := srtcp.MKI(packet)
	if !ok {
		return false
	}
	key, control := p.key(id)
	if key == nil {
		return false
	}
	plain, err := key.Open(r.plain, packet)
	switch {
	case errors.Is(err, srtcp.ErrReplayed):
		r.counts[countReplayed]++
	case err != nil:
		r.counts[countForged]++
	case !isFramed(plain):
		r.counts[countMalformed]++
	default:
		r.receivePlain(p, plain, seal{control: control, opened: true, keyID: id})
		r.flush() // the next packet is opened into the same buffer
	}
	return true
}

func (p *port) key(id uint32) (key Key, control bool) {
	if p.isBroadcast() {
		for _, key := range p.sub.protection.Keys {
			if key.ID() == id {
				return key, true
			}
		}
	}
	for _, s := range p.sessions {
		if key := s.feed.FloorKey; key != nil && key.ID() == id {
			return key, false
		}
	}
	return nil, false
}

// receivePlain sorts the messages of a well-framed datagram.
func (r *Relay) receivePlain(p *port, datagram []byte, by seal) {
	if !hasAPP(datagram) {
		r.passOn(p, datagram, false) // a compound packet stays whole (RFC 3550 6.1)
		return
	}
	for packet := range rtcpapp.Packets(datagram) { //nolint:errcheck // the framing has been checked
		app, err := rtcpapp.Parse(packet)
		switch {
		case err == nil && app.Name.IsSubchannelControl():
			r.receiveControl(p, packet, app, by)
		case err == nil && app.Name == rtcpapp.MCPT:
			r.receiveFloor(p, packet, app, by)
		case err != nil && !errors.Is(err, rtcpapp.ErrNotAPP):
			r.counts[countMalformed]++
		case err == nil && p.isBroadcast():
			r.counts[countOtherProtocol]++
		default:
			for _, s := range p.sessions {
				r.conclude(p, s, fresh, s.floorTargets, packet) // call control, for one
			}
		}
	}
}

func hasAPP(datagram []byte) bool {
	for packet := range rtcpapp.Packets(datagram) { //nolint:errcheck // the framing has been checked
		if _, err := rtcpapp.Parse(packet); !errors.Is(err, rtcpapp.ErrNotAPP) {
			return true
		}
	}
	return false
}

func (r *Relay) receiveFloor(p *port, packet []byte, app rtcpapp.Packet, by seal) {
	message, err := floor.FromPacket(app)
	if err != nil {
		r.counts[countMalformed]++
		return
	}
	if len(p.sessions) == 0 {
		r.counts[countUnmapped]++
	}
	for _, s := range p.sessions {
		if key := s.feed.FloorKey; key != nil && p.isBroadcast() && !by.isBy(key) {
			r.counts[countClearFloor]++
			continue
		}
		r.conclude(p, s, s.floor.judge(message, p.isBroadcast(), s.delivery.OwnSSRC, r.now), s.floorTargets, packet)
	}
}

// receiveOpaque deals with what may be SRTCP under a key that only the call client has.
func (r *Relay) receiveOpaque(p *port, datagram []byte) {
	first, rest, err := rtcpapp.Cut(datagram)
	if err != nil || len(rest) < minTrailer {
		r.counts[countMalformed]++
		return
	}
	id, _ := srtcp.MKI(datagram)
	switch name := visibleName(first); {
	case name.IsSubchannelControl() || hidesControl(rest):
		r.counts[countMalformed]++
	case p.isBroadcast() && (id>>28 == purposeMSCCK || len(p.sessions) == 0):
		r.counts[countUnknownKey]++
	default:
		r.passOn(p, datagram, name == rtcpapp.MCPT)
	}
}

// visibleName gives a packet's name, which is noise if the packet is encrypted.
func visibleName(packet []byte) rtcpapp.Name {
	if app, err := rtcpapp.Parse(packet); err == nil {
		return app.Name
	}
	return 0
}

// hidesControl looks for a clear control message in a datagram whose framing breaks further on.
func hidesControl(datagram []byte) bool {
	for packet, err := range rtcpapp.Packets(datagram) {
		if err == nil && visibleName(packet).IsSubchannelControl() {
			return true
		}
	}
	return false
}

// passOn delivers a datagram that we do not read, unless it is an exact copy.
func (r *Relay) passOn(p *port, datagram []byte, clearFloor bool) {
	if len(p.sessions) == 0 {
		r.counts[countUnmapped]++
	}
	for _, s := range p.sessions {
		if clearFloor && p.isBroadcast() && s.feed.FloorKey != nil {
			r.counts[countClearFloor]++ // a made-up trailer does not get it past the key
			continue
		}
		r.conclude(p, s, s.floor.judgeOpaque(datagram, r.now), s.floorTargets, datagram)
	}
}
