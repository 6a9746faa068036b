// Package voice makes the lab's RTP packets and counts those that reach the
// call client. They have the size and pace of AMR-WB but hold no speech: each
// carries its serial number, so that every one can be accounted for.
package voice

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/pion/rtp"

	"mbmsd/agent/mcptt"
)

// Interval is the time from one packet to the next.
const Interval = 20 * time.Millisecond

const (
	payloadType      = 96
	payloadSize      = 61
	samplesPerPacket = 320
)

// Serial numbers a talker's packets from 0. Unlike RTP's sequence number, it does not wrap.
type Serial uint32

// Packet gives a talker's packet with the given serial number.
func Packet(talker mcptt.SSRC, n Serial) []byte {
	p := rtp.Packet{
		Header: rtp.Header{
			Version: 2, PayloadType: payloadType, SSRC: uint32(talker),
			SequenceNumber: uint16(n) - 100, // wraps after two seconds, to try the receiver
			Timestamp:      uint32(n) * samplesPerPacket,
		},
		Payload: bytes.Repeat([]byte{byte(n)}, payloadSize),
	}
	binary.BigEndian.PutUint32(p.Payload, uint32(n))
	packet, _ := p.Marshal() // fails only on extensions or padding
	return packet
}

// Identify is the reverse of Packet. It fails if a single bit has changed.
func Identify(packet []byte) (talker mcptt.SSRC, n Serial, ok bool) {
	var p rtp.Packet
	if p.Unmarshal(packet) != nil || len(p.Payload) != payloadSize {
		return 0, 0, false
	}
	talker, n = mcptt.SSRC(p.SSRC), Serial(binary.BigEndian.Uint32(p.Payload))
	return talker, n, bytes.Equal(packet, Packet(talker, n))
}
