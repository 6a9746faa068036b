package mch

import (
	"errors"
	"fmt"
)

// MaxSDU bounds a reassembled message, in octets. An MCCH that lists every
// bearer it can takes about half of it.
const MaxSDU = 16 << 10

// Reassembler joins the SDUs of RLC UM with 5-bit sequence numbers (TS 36.322
// 6.2.1.3). The MCH does not reorder, so a gap means a loss. The zero value is ready.
type Reassembler struct {
	partial []byte // nil unless an SDU has begun
	next    uint8  // the sequence number that continues it
}

// Take reads a PDU, and gives the SDUs that it completes. They may point into pdu.
func (r *Reassembler) Take(pdu []byte) (sdus [][]byte, err error) {
	const continuesBit, unfinishedBit, numberMask = 0x80, 0x40, 0x1F
	partial := r.partial
	r.partial = nil
	if sdus, err = splitData(pdu); err != nil {
		return nil, err
	}
	number := pdu[0] & numberMask
	if pdu[0]&continuesBit != 0 {
		switch {
		case partial == nil || number != r.next:
			sdus = sdus[1:]
		case len(partial)+len(sdus[0]) > MaxSDU:
			return nil, fmt.Errorf("RLC SDU is longer than the limit of %d octets", MaxSDU)
		default:
			sdus[0] = append(partial, sdus[0]...)
		}
	}
	if last := len(sdus) - 1; last >= 0 && pdu[0]&unfinishedBit != 0 {
		r.partial, r.next = append([]byte(nil), sdus[last]...), (number+1)&numberMask
		sdus = sdus[:last]
	}
	return sdus, nil
}

var errCutRLC = errors.New("RLC PDU is shorter than its header says")

// splitData cuts the data field at the length indicators, into one part or more.
func splitData(pdu []byte) (parts [][]byte, err error) {
	const extensionBit = 0x20
	if len(pdu) < 2 {
		return nil, errCutRLC
	}
	var lengths []int
	bit := 8
	for more := pdu[0]&extensionBit != 0; more; bit += 12 { // an extension bit and 11 of length
		if bit/8+1 >= len(pdu) {
			return nil, errCutRLC
		}
		field := (int(pdu[bit/8])<<8 | int(pdu[bit/8+1])) >> (4 - bit%8)
		more, lengths = field&0x800 != 0, append(lengths, field&0x7FF)
	}
	data := pdu[(bit+7)/8:]
	for _, n := range lengths {
		if n == 0 || n >= len(data) {
			return nil, errCutRLC
		}
		parts, data = append(parts, data[:n]), data[n:]
	}
	return append(parts, data), nil
}
