package encode

import (
	"encoding/binary"

	"mbmsd/modem/tap/internal/mch"
)

// Schedule gives scheduling information, with a notice for each of suspending.
func Schedule(entries []mch.Entry, suspending ...mch.LCID) (b []byte) {
	for _, e := range entries {
		b = binary.BigEndian.AppendUint16(b, uint16(e.LCID)<<11|e.Stop)
	}
	for _, lcid := range suspending {
		b = append(b, mch.Notice(lcid))
	}
	return b
}

// PDU gives a MAC PDU of one payload and an octet of padding.
func PDU(lcid mch.LCID, payload []byte) []byte {
	b := []byte{0x20 | byte(lcid)}
	if len(payload) < 0x80 {
		b = append(b, byte(len(payload)))
	} else {
		b = binary.BigEndian.AppendUint16(b, 0x8000|uint16(len(payload)))
	}
	return append(append(append(b, byte(mch.Padding)), payload...), 0)
}

// RLC cuts an SDU into UM PDUs with at most size octets of it each, and
// advances the sequence number.
func RLC(sdu []byte, size int, number *uint8) (pdus [][]byte) {
	for at := 0; at < len(sdu); at, *number = at+size, *number+1 {
		header := *number & 0x1F
		if at > 0 {
			header |= 0x80
		}
		if at+size < len(sdu) {
			header |= 0x40
		}
		pdus = append(pdus, append([]byte{header}, sdu[at:min(at+size, len(sdu))]...))
	}
	return pdus
}
