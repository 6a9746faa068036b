// Package diag speaks Qualcomm's diagnostic protocol, as far as the tap needs it.
// The protocol has no public specification; these are the layouts that SCAT and
// MobileInsight read. Integers are little-endian.
package diag

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// MaxFrame bounds a frame, in octets before escaping.
const MaxFrame = 16 << 10

const (
	frameEnd = 0x7E
	escape   = 0x7D
	flipped  = 0x20 // in an escaped octet
)

var (
	le          = binary.LittleEndian
	errLong     = fmt.Errorf("diagnostic frame is longer than the limit of %d octets", MaxFrame)
	errChecksum = errors.New("diagnostic frame has a bad checksum")
)

// checksum is CRC-16/X-25, an octet at a time without a table.
func checksum(b []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, octet := range b {
		x := octet ^ byte(crc)
		x ^= x << 4
		crc = crc>>8 ^ uint16(x)<<8 ^ uint16(x)<<3 ^ uint16(x)>>4
	}
	return ^crc
}

// Frame wraps a packet for the port.
func Frame(packet []byte) (frame []byte) {
	for _, octet := range le.AppendUint16(packet[:len(packet):len(packet)], checksum(packet)) {
		if octet == frameEnd || octet == escape {
			frame, octet = append(frame, escape), octet^flipped
		}
		frame = append(frame, octet)
	}
	return append(frame, frameEnd)
}

// Scanner finds the packets in what a port gives. The zero value is ready.
type Scanner struct {
	frame   []byte // grows to one past MaxFrame, which marks it as too long
	escaped bool
}

// Scan calls found for each frame that data completes. The packet lasts only for that call.
func (s *Scanner) Scan(data []byte, found func(packet []byte, err error)) {
	for _, octet := range data {
		switch {
		case octet == frameEnd:
			if len(s.frame) > 0 {
				found(unwrap(s.frame))
			}
			s.frame, s.escaped = s.frame[:0], false
		case len(s.frame) > MaxFrame:
		case s.escaped:
			s.frame, s.escaped = append(s.frame, octet^flipped), false
		case octet == escape:
			s.escaped = true
		default:
			s.frame = append(s.frame, octet)
		}
	}
}

func unwrap(frame []byte) ([]byte, error) {
	if len(frame) > MaxFrame {
		return nil, errLong
	}
	end := len(frame) - 2
	if end < 1 || le.Uint16(frame[end:]) != checksum(frame[:end]) {
		return nil, errChecksum
	}
	return frame[:end], nil
}
