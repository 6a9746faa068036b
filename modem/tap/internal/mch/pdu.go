// Package mch decodes layer 2 of the multicast channel: MAC PDUs, scheduling
// information, and the RLC UM that carries the MCCH.
package mch

import (
	"errors"
	"fmt"
)

// LCID is a logical channel's number, which means something only within one PMCH.
type LCID uint8

// The LCIDs of TS 36.321 6.2.1.
const (
	MCCH       LCID = 0
	MaxMTCH    LCID = 28
	Scheduling LCID = 30
	Padding    LCID = 31
)

// maxSubheaders bounds one PDU, which has at most one for each LCID, and padding.
const maxSubheaders = 64

// PDU holds the parts of a MAC PDU that are not user data. An absent one is nil.
type PDU struct {
	Scheduling []byte // for ParseSchedule
	MCCH       []byte // for a Reassembler
}

type subheader struct {
	lcid   LCID
	length int // or theRest
}

const theRest = -1

var errCutHeader = errors.New("MAC PDU ends within its header")

// ParsePDU reads a whole PDU (TS 36.321 6.1.2). The result points into b.
func ParsePDU(b []byte) (PDU, error) { return parsePDU(b, true) }

// ParseWithoutSDUs reads a PDU of which only subheaders and control elements were kept.
func ParseWithoutSDUs(b []byte) (PDU, error) { return parsePDU(b, false) }

func parsePDU(b []byte, withSDUs bool) (pdu PDU, err error) {
	headers := make([]subheader, 0, maxSubheaders)
	for more := true; more; {
		if len(headers) == maxSubheaders {
			return PDU{}, fmt.Errorf("MAC PDU has more than %d subheaders", maxSubheaders)
		}
		var h subheader
		if h, more, b, err = parseSubheader(b); err != nil {
			return PDU{}, err
		}
		headers = append(headers, h)
	}
	for _, h := range headers {
		switch {
		case !withSDUs && h.lcid != Scheduling:
			continue
		case h.length == theRest:
			h.length = len(b)
		case h.length > len(b):
			return PDU{}, fmt.Errorf("MAC PDU has %d octets left for the %d of LCID %d", len(b), h.length, h.lcid)
		}
		switch h.lcid {
		case Scheduling:
			pdu.Scheduling = b[:h.length]
		case MCCH:
			pdu.MCCH = b[:h.length]
		}
		b = b[h.length:]
	}
	return pdu, nil
}

func parseSubheader(b []byte) (h subheader, more bool, rest []byte, err error) {
	const formatBit, format2Bit, extensionBit = 0x80, 0x40, 0x20
	if len(b) == 0 {
		return h, false, nil, errCutHeader
	}
	h.lcid = LCID(b[0] & 0x1F)
	switch format2 := b[0]&format2Bit != 0; {
	case b[0]&extensionBit == 0:
		h.length = theRest
		return h, false, b[1:], nil
	case h.lcid == Padding:
		return h, true, b[1:], nil
	case len(b) < 3: // a length, and the next subheader
		return h, false, nil, errCutHeader
	case format2:
		h.length = int(b[1])<<8 | int(b[2])
		return h, true, b[3:], nil
	case b[1]&formatBit != 0:
		h.length = int(b[1]&^formatBit)<<8 | int(b[2])
		return h, true, b[3:], nil
	}
	h.length = int(b[1])
	return h, true, b[2:], nil
}
