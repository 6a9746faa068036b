// Package rtcpapp reads and writes the RTCP APP packets that carry MCPTT's
// media plane control messages (TS 24.380 8.1). Reading allocates nothing, and
// what it returns points into its input.
package rtcpapp

import (
	"encoding/binary"
	"errors"
	"iter"

	"mbmsd/agent/mcptt"
)

// Name is the four characters that tell which protocol a packet belongs to.
type Name uint32

// The protocols of TS 24.380.
const (
	MCPT Name = 'M'<<24 | 'C'<<16 | 'P'<<8 | 'T' // floor control
	MCPC Name = 'M'<<24 | 'C'<<16 | 'P'<<8 | 'C' // pre-established session call control
	MCMC Name = 'M'<<24 | 'C'<<16 | 'M'<<8 | 'C' // MBMS subchannel control
	MCCP Name = 'M'<<24 | 'C'<<16 | 'C'<<8 | 'P' // the same in early Release 13
)

// IsSubchannelControl reports whether n is either name of MBMS subchannel control.
func (n Name) IsSubchannelControl() bool { return n == MCMC || n == MCCP }

// String gives the four characters, with '?' for any that is not printable.
func (n Name) String() string {
	b := binary.BigEndian.AppendUint32(nil, uint32(n))
	for i, c := range b {
		if c < ' ' || c > '~' {
			b[i] = '?'
		}
	}
	return string(b)
}

// Why a packet cannot be read.
var (
	ErrTruncated = errors.New("RTCP packet is shorter than its header or its length field")
	ErrVersion   = errors.New("RTCP packet is not of version 2")
	ErrNotAPP    = errors.New("RTCP packet is not an APP packet")
	ErrPadding   = errors.New("RTCP APP packet has an impossible padding count")
	ErrField     = errors.New("RTCP APP packet has a field that runs past its end")
)

const (
	word        = 4
	version2    = 0x80
	versionMask = 0xC0
	paddingBit  = 0x20
	subtypeMask = 0x1F
	typeAPP     = 204

	// bearerAnnouncement is the one message that some servers send without an SSRC.
	bearerAnnouncement = 3
)

// Header is what precedes a packet's fields.
type Header struct {
	Subtype uint8 // 5 bits
	SSRC    mcptt.SSRC
	Name    Name
	NoSSRC  bool // the name stands where the SSRC would
}

// Packet is one message whose fields are known to be well framed.
type Packet struct {
	Header
	fields []byte
}

// IsRTCP tells RTCP from RTP on a port that carries both (RFC 5761 4).
func IsRTCP(datagram []byte) bool {
	return len(datagram) >= 2 && datagram[1] >= 192 && datagram[1] <= 223
}

// Cut splits off a datagram's first RTCP packet, of any type, by its length
// field. In SRTCP, rest begins with that packet's trailer.
func Cut(datagram []byte) (packet, rest []byte, err error) {
	if len(datagram) < word {
		return nil, nil, ErrTruncated
	}
	if datagram[0]&versionMask != version2 {
		return nil, nil, ErrVersion
	}
	size := word * (1 + int(binary.BigEndian.Uint16(datagram[2:])))
	if size > len(datagram) {
		return nil, nil, ErrTruncated
	}
	return datagram[:size:size], datagram[size:], nil
}

// Packets yields each RTCP packet of an unprotected datagram. If the framing
// breaks, it yields that error last.
func Packets(datagram []byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for {
			packet, rest, err := Cut(datagram)
			if !yield(packet, err) || len(rest) == 0 {
				return
			}
			datagram = rest
		}
	}
}

// Parse reads the APP packet at the start of data and ignores what follows it.
func Parse(data []byte) (Packet, error) {
	data, _, err := Cut(data)
	if err != nil {
		return Packet{}, err
	}
	if data[1] != typeAPP {
		return Packet{}, ErrNotAPP
	}
	p, err := cutHeader(data)
	if err != nil {
		return Packet{}, err
	}
	if data[0]&paddingBit != 0 {
		padding := int(data[len(data)-1])
		if padding == 0 || padding > len(p.fields) {
			return Packet{}, ErrPadding
		}
		p.fields = p.fields[:len(p.fields)-padding]
	}
	for rest := p.fields; len(rest) > 0; {
		var ok bool
		if _, _, rest, ok = cutField(rest); !ok {
			return Packet{}, ErrField
		}
	}
	return p, nil
}

func cutHeader(data []byte) (Packet, error) {
	subtype := data[0] & subtypeMask
	nameAt := func(offset int) Name {
		if len(data) < offset+word {
			return 0
		}
		return Name(binary.BigEndian.Uint32(data[offset:]))
	}
	switch {
	case subtype == bearerAnnouncement && nameAt(4).IsSubchannelControl() && !nameAt(8).IsSubchannelControl():
		return Packet{Header{Subtype: subtype, Name: nameAt(4), NoSSRC: true}, data[8:]}, nil
	case len(data) < 3*word:
		return Packet{}, ErrTruncated
	}
	return Packet{Header{Subtype: subtype, SSRC: mcptt.SSRC(binary.BigEndian.Uint32(data[4:])), Name: nameAt(8)}, data[12:]}, nil
}
