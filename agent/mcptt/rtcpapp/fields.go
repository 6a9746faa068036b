package rtcpapp

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
)

// FieldID says what a field holds. Each protocol has its own numbering.
type FieldID uint8

// firstLongField is the lowest id whose length takes two octets.
const firstLongField FieldID = 192

// MaxPacketSize bounds a packet that Append builds: what fits a UDP datagram.
const MaxPacketSize = 65504

// Field is one item of a message.
type Field struct {
	ID    FieldID
	Value []byte
}

// Fields yields each field's id and value, in the packet's order.
func (p Packet) Fields() iter.Seq2[FieldID, []byte] {
	return func(yield func(FieldID, []byte) bool) {
		id, value, rest, ok := cutField(p.fields)
		for ok && yield(id, value) {
			id, value, rest, ok = cutField(rest)
		}
	}
}

// Field gives the value of the first field with the given id.
func (p Packet) Field(want FieldID) (value []byte, found bool) {
	for id, value := range p.Fields() {
		if id == want {
			return value, true
		}
	}
	return nil, false
}

func cutField(b []byte) (id FieldID, value, rest []byte, ok bool) {
	if len(b) < 2 {
		return 0, nil, nil, false
	}
	id, start, size := FieldID(b[0]), 2, int(b[1])
	if id >= firstLongField {
		if len(b) < 3 {
			return 0, nil, nil, false
		}
		start, size = 3, int(binary.BigEndian.Uint16(b[1:]))
	}
	end := start + size
	if end > len(b) {
		return 0, nil, nil, false
	}
	return id, b[start:end:end], b[min(end+paddingAfter(end), len(b)):], true
}

func paddingAfter(size int) int { return -size & (word - 1) }

// Append adds one packet to a datagram.
func Append(datagram []byte, h Header, fields ...Field) ([]byte, error) {
	if h.Subtype > subtypeMask {
		return nil, fmt.Errorf("build %s packet: subtype %d does not fit 5 bits", h.Name, h.Subtype)
	}
	start := len(datagram)
	b := append(datagram, version2|h.Subtype, typeAPP, 0, 0) //nolint:gocritic // extends datagram, as append does
	if !h.NoSSRC {
		b = binary.BigEndian.AppendUint32(b, uint32(h.SSRC))
	}
	b = binary.BigEndian.AppendUint32(b, uint32(h.Name))
	for _, f := range fields {
		switch size := len(f.Value); {
		case f.ID >= firstLongField:
			b = binary.BigEndian.AppendUint16(append(b, byte(f.ID)), uint16(size))
		case size <= math.MaxUint8:
			b = append(b, byte(f.ID), byte(size))
		default:
			return nil, fmt.Errorf("build %s packet: field %d has %d octets: the limit is %d", h.Name, f.ID, size, math.MaxUint8)
		}
		b = append(b, f.Value...)
		b = append(b, make([]byte, paddingAfter(len(b)-start))...)
	}
	size := len(b) - start
	if size > MaxPacketSize {
		return nil, fmt.Errorf("build %s packet of %d octets: the limit is %d", h.Name, size, MaxPacketSize)
	}
	binary.BigEndian.PutUint16(b[start+2:], uint16(size/word-1))
	return b, nil
}
