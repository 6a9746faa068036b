// Package maclte reads the MAC capture that srsUE writes: classic pcap, each
// record a dummy UDP header and then Wireshark's MAC-LTE framing.
package maclte

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// MaxRecord bounds a record, in octets.
const MaxRecord = 1<<16 - 1

// Signature begins the framing.
const Signature = "mac-lte"

const (
	fileHeaderSize   = 24
	lengthAt         = 8
	recordHeaderSize = 16
	signatureAt      = recordHeaderSize + 8
	framingAt        = signatureAt + len(Signature)
)

var errNoRecord = errors.New("skipped what is no MAC-LTE record of a classic pcap with link type 149")

// Scanner finds the MCH's PDUs in a capture. It knows a record by its signature,
// so it can begin anywhere, and recovers from damage. The zero value is ready.
type Scanner struct {
	pending []byte
	lost    bool // looking for a signature, and has said so
}

// Restart forgets an unfinished record. What comes next may begin within another.
func (s *Scanner) Restart(midway bool) { s.pending, s.lost = s.pending[:0], midway }

// Scan calls found for each MCH PDU that data completes, and for each thing that
// it must skip. The PDU lasts only for that call.
func (s *Scanner) Scan(data []byte, found func(pdu []byte, err error)) {
	s.pending = append(s.pending, data...)
	b := s.pending
	for len(b) >= framingAt {
		size, isRecord := recordSize(b)
		switch {
		case !isRecord && isFileHeader(b):
			size = fileHeaderSize
		case !isRecord:
			if !s.lost {
				found(nil, errNoRecord)
			}
			s.lost, size = true, nextCandidate(b)
		case size > len(b):
			s.keep(b)
			return
		default:
			s.lost = false
			if pdu, err := unframe(b[framingAt:size]); pdu != nil || err != nil {
				found(pdu, err)
			}
		}
		b = b[size:]
	}
	s.keep(b)
}

func (s *Scanner) keep(rest []byte) { s.pending = s.pending[:copy(s.pending, rest)] }

func isFileHeader(b []byte) bool {
	const microseconds, nanoseconds = 0xA1B2C3D4, 0xA1B23C4D
	little, big := binary.LittleEndian.Uint32(b), binary.BigEndian.Uint32(b)
	return little == microseconds || big == microseconds || little == nanoseconds || big == nanoseconds
}

// recordSize needs no file header to tell the byte order: in the wrong one, a
// length within MaxRecord is beyond it.
func recordSize(b []byte) (size int, isRecord bool) {
	length := min(binary.LittleEndian.Uint32(b[lengthAt:]), binary.BigEndian.Uint32(b[lengthAt:]))
	if length > MaxRecord || string(b[signatureAt:framingAt]) != Signature {
		return 0, false
	}
	size = recordHeaderSize + int(length)
	return size, size >= framingAt
}

// nextCandidate gives the first offset past 0 at which a record may begin.
func nextCandidate(b []byte) int {
	if i := bytes.Index(b[signatureAt+1:], []byte(Signature)); i >= 0 {
		return i + 1
	}
	return len(b) - framingAt + 1
}

// Values of the framing.
const (
	Downlink   = 1
	RNTIMCH    = 6
	TagPayload = 0x01
	TagRNTI    = 0x02
	TagUE      = 0x03
	TagFrame   = 0x04
	TagCRC     = 0x07
	TagCarrier = 0x0A
	TagNBIoT   = 0x0F
	CRCGood    = 1
)

var errCut = errors.New("MAC-LTE record ends before its PDU")

// unframe gives nil for a PDU that is not of the MCH.
func unframe(b []byte) (pdu []byte, err error) {
	if len(b) < 3 {
		return nil, errCut
	}
	if b[1] != Downlink || b[2] != RNTIMCH {
		return nil, nil
	}
	for b = b[3:]; len(b) >= 2; {
		switch b[0] {
		case TagPayload:
			return b[1:], nil
		case TagRNTI, TagUE, TagFrame:
			b = b[min(3, len(b)):]
		case TagCRC:
			if b[1] != CRCGood {
				return nil, errors.New("MAC-LTE record holds a PDU that failed its CRC")
			}
			b = b[2:]
		case TagCarrier, TagNBIoT:
			b = b[2:]
		default:
			return nil, fmt.Errorf("MAC-LTE record has the tag 0x%02X, whose length is not known", b[0])
		}
	}
	return nil, errCut
}
