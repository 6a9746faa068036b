// Package qmux is the QMI wire codec: frames, TLVs and result codes. It knows
// no message's meaning. All integers are little-endian.
package qmux

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// MaxFrame bounds a frame. The largest one known, a full SAI list, is under 10 KiB.
const MaxFrame = 16 << 10

// Service is a QMI service number.
type Service uint8

// The services in use.
const (
	CTL Service = 0x00
	WDS Service = 0x01
	DMS Service = 0x02
	NAS Service = 0x03
	WDA Service = 0x1A
)

func (s Service) String() string {
	switch s {
	case CTL:
		return "CTL"
	case WDS:
		return "WDS"
	case DMS:
		return "DMS"
	case NAS:
		return "NAS"
	case WDA:
		return "WDA"
	}
	return fmt.Sprintf("service 0x%02X", uint8(s))
}

// ClientID is one program's handle on a service.
type ClientID uint8

// Broadcast addresses an indication to every client of a service.
const Broadcast ClientID = 0xFF

// ID names a message: its service in bits 16 to 23, its number below.
type ID uint32

// NewID joins a service and a message number.
func NewID(s Service, number uint16) ID { return ID(s)<<16 | ID(number) }

// Service gives the service that the message belongs to.
func (id ID) Service() Service { return Service(id >> 16) }

// Number gives the message's number within its service.
func (id ID) Number() uint16 { return uint16(id) }

func (id ID) String() string { return fmt.Sprintf("%v 0x%04X", id.Service(), id.Number()) }

// Kind tells requests, responses and indications apart.
type Kind uint8

// The values of Kind, as CTL writes them. Other services double them.
const (
	Request Kind = iota
	Response
	Indication
)

// Frame is one QMI message with its addressing.
type Frame struct {
	ID          ID
	Client      ClientID
	Kind        Kind
	Transaction uint16 // 8 bits on CTL
	TLVs        TLVs
}

const (
	marker    = 0x01
	fromModem = 0x80
	muxHeader = 6 // marker, length, sender, service, client
)

// ErrMalformed is wrapped by every error about the layout of received bytes.
var ErrMalformed = errors.New("malformed QMI message")

var le = binary.LittleEndian

// Bytes gives the QMUX frame.
func (f Frame) Bytes() []byte {
	body := f.Body()
	sender := byte(fromModem)
	if f.Kind == Request {
		sender = 0
	}
	b := le.AppendUint16([]byte{marker}, uint16(muxHeader+len(body)-1))
	return append(append(b, sender, byte(f.ID.Service()), byte(f.Client)), body...)
}

// Body gives the frame without its QMUX header, as QRTR carries it.
func (f Frame) Body() []byte {
	b := le.AppendUint16([]byte{byte(f.Kind) << 1}, f.Transaction)
	if f.ID.Service() == CTL {
		b = []byte{byte(f.Kind), byte(f.Transaction)}
	}
	tlvs := f.TLVs.bytes()
	b = le.AppendUint16(le.AppendUint16(b, f.ID.Number()), uint16(len(tlvs)))
	return append(b, tlvs...)
}

// Reply makes the response to a request; code 0 is success.
func (f Frame) Reply(code Code, tlvs ...TLV) Frame {
	result := New(resultTLV).U16(min(uint16(code), 1)).U16(uint16(code))
	f.Kind, f.TLVs = Response, append(TLVs{result}, tlvs...)
	return f
}

// Parse reads exactly one QMUX frame. The result shares no memory with b.
func Parse(b []byte) (Frame, error) {
	if size, err := frameSize(b); err != nil {
		return Frame{}, err
	} else if size == 0 || size != len(b) {
		return Frame{}, fmt.Errorf("%w: %d bytes are not one whole frame", ErrMalformed, len(b))
	}
	return ParseBody(Service(b[4]), ClientID(b[5]), b[muxHeader:])
}

// ParseBody reads what Body writes. The result shares no memory with body.
func ParseBody(service Service, client ClientID, body []byte) (Frame, error) {
	r := &Reader{rest: append([]byte(nil), body...)}
	f := Frame{Client: client}
	if service == CTL {
		f.Kind, f.Transaction = Kind(r.U8()), uint16(r.U8())
	} else {
		f.Kind, f.Transaction = Kind(r.U8()>>1), r.U16()
	}
	f.ID = NewID(service, r.U16())
	if total := int(r.U16()); total != r.Len() || f.Kind > Indication {
		return Frame{}, fmt.Errorf("%w: %v has a bad kind or TLV total", ErrMalformed, f.ID)
	}
	for r.Len() > 0 {
		f.TLVs = append(f.TLVs, TLV{Type: r.U8(), Value: r.Bytes(int(r.U16()))})
	}
	if !r.OK() {
		return Frame{}, fmt.Errorf("%w: %v is cut short", ErrMalformed, f.ID)
	}
	return f, nil
}

// frameSize judges the header that b starts with, and gives 0 if b holds too
// little of it. The two length fields must agree, which noise seldom achieves.
func frameSize(b []byte) (int, error) {
	if len(b) > 0 && b[0] != marker {
		return 0, fmt.Errorf("%w: byte 0x%02X where a frame should start", ErrMalformed, b[0])
	}
	header := muxHeader + 7
	if len(b) >= muxHeader && Service(b[4]) == CTL {
		header--
	}
	if len(b) < header {
		return 0, nil
	}
	size, total := int(le.Uint16(b[1:]))+1, int(le.Uint16(b[header-2:]))
	if size != header+total || size > MaxFrame {
		return 0, fmt.Errorf("%w: frame of %d bytes (limit %d) claims %d bytes of TLVs", ErrMalformed, size, MaxFrame, total)
	}
	return size, nil
}
