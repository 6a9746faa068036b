// Package floor reads and writes as much of floor control (TS 24.380 8.2) as
// concerns a relay: who has the floor, and which message is a copy of which.
package floor

import (
	"encoding/binary"
	"errors"
	"fmt"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
)

// Type is a message's subtype without the acknowledgement bit.
type Type uint8

// The types that start or end a talk burst. Only Taken, Idle and
// ReleaseMultiTalker are sent over MBMS.
const (
	Granted            Type = 1
	Taken              Type = 2
	Idle               Type = 5
	Revoke             Type = 6
	ReleaseMultiTalker Type = 15
)

const ackBit = 0x10

// Field ids, and those of before V13.3.0.
const (
	fieldParty         rtcpapp.FieldID = 4
	fieldSequence      rtcpapp.FieldID = 8
	fieldTalker        rtcpapp.FieldID = 14
	earlyFieldParty    rtcpapp.FieldID = 106
	earlyFieldSequence rtcpapp.FieldID = 111
)

// Why a packet is no floor message.
var (
	ErrOther = errors.New("not a floor control message")
	ErrField = errors.New("floor control message has a field of the wrong length")
)

// Message is one floor control message. Fields not named here are skipped.
type Message struct {
	Type     Type
	WantsAck bool
	SSRC     mcptt.SSRC // of the server

	Party       []byte // Granted Party's Identity, unchecked text; it points into the packet
	Sequence    uint16 // Message Sequence Number
	HasSequence bool
	Talker      mcptt.SSRC // of the granted participant
	HasTalker   bool
}

// Parse reads one unprotected packet. It allocates nothing.
func Parse(packet []byte) (Message, error) {
	p, err := rtcpapp.Parse(packet)
	if err != nil {
		return Message{}, err
	}
	return FromPacket(p)
}

// FromPacket is Parse for a packet whose framing has been read already.
func FromPacket(p rtcpapp.Packet) (Message, error) {
	if p.Name != rtcpapp.MCPT {
		return Message{}, ErrOther
	}
	m := Message{Type: Type(p.Subtype &^ ackBit), WantsAck: p.Subtype&ackBit != 0, SSRC: p.SSRC}
	for id, value := range p.Fields() {
		switch id {
		case fieldParty, earlyFieldParty:
			m.Party = value
		case fieldSequence, earlyFieldSequence:
			if len(value) != 2 {
				return Message{}, ErrField
			}
			m.Sequence, m.HasSequence = binary.BigEndian.Uint16(value), true
		case fieldTalker:
			if len(value) < 4 {
				return Message{}, ErrField
			}
			m.Talker, m.HasTalker = mcptt.SSRC(binary.BigEndian.Uint32(value)), true
		}
	}
	return m, nil
}

// Encode gives the message as one packet.
func (m Message) Encode() ([]byte, error) {
	if m.Type >= ackBit {
		return nil, fmt.Errorf("build floor message: type %d does not fit 4 bits", m.Type)
	}
	header := rtcpapp.Header{Subtype: uint8(m.Type), SSRC: m.SSRC, Name: rtcpapp.MCPT}
	if m.WantsAck {
		header.Subtype |= ackBit
	}
	var fields []rtcpapp.Field
	if len(m.Party) > 0 {
		fields = append(fields, rtcpapp.Field{ID: fieldParty, Value: m.Party})
	}
	if m.HasSequence {
		fields = append(fields, rtcpapp.Field{ID: fieldSequence, Value: binary.BigEndian.AppendUint16(nil, m.Sequence)})
	}
	if m.HasTalker {
		const spare = 0
		value := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(nil, uint32(m.Talker)), spare)
		fields = append(fields, rtcpapp.Field{ID: fieldTalker, Value: value})
	}
	return rtcpapp.Append(nil, header, fields...)
}
