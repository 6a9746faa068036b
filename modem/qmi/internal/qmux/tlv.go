package qmux

import "math"

// TLV is one field of a message. Its methods append to the value, in the
// manner of append: New(0x01).U8(1).U16(2).
type TLV struct {
	Type  uint8
	Value []byte
}

// New starts an empty TLV.
func New(typ uint8) TLV { return TLV{Type: typ} }

// Bytes appends raw bytes.
func (t TLV) Bytes(b []byte) TLV { return TLV{t.Type, append(t.Value, b...)} }

// U8 appends a byte.
func (t TLV) U8(v uint8) TLV { return TLV{t.Type, append(t.Value, v)} }

// U16 appends a 16-bit integer.
func (t TLV) U16(v uint16) TLV { return TLV{t.Type, le.AppendUint16(t.Value, v)} }

// U32 appends a 32-bit integer.
func (t TLV) U32(v uint32) TLV { return TLV{t.Type, le.AppendUint32(t.Value, v)} }

// F32 appends an IEEE 754 single.
func (t TLV) F32(v float32) TLV { return t.U32(math.Float32bits(v)) }

// Bool appends a byte that is 0 or 1.
func (t TLV) Bool(v bool) TLV {
	if v {
		return t.U8(1)
	}
	return t.U8(0)
}

// AppendList appends a one-byte count and the first limit items.
func AppendList[T any](t TLV, items []T, limit uint8, add func(TLV, T) TLV) TLV {
	items = items[:min(len(items), int(limit))]
	t = t.U8(uint8(len(items)))
	for _, item := range items {
		t = add(t, item)
	}
	return t
}

// TLVs are the fields of a message, in any order.
type TLVs []TLV

// Has reports whether a TLV is there.
func (ts TLVs) Has(typ uint8) bool { return ts.Read(typ).OK() }

// Read opens the first TLV of a type. If there is none, the reader is not OK.
//
//go:noinline // a copy at each call costs flash
func (ts TLVs) Read(typ uint8) *Reader {
	for _, t := range ts {
		if t.Type == typ {
			return &Reader{rest: t.Value}
		}
	}
	return &Reader{failed: true}
}

func (ts TLVs) bytes() (b []byte) {
	for _, t := range ts {
		b = append(le.AppendUint16(append(b, t.Type), uint16(len(t.Value))), t.Value...)
	}
	return b
}

// Reader walks a value. Past the end it gives zeros and stops being OK, so a
// structure is read whole and checked once.
type Reader struct {
	rest   []byte
	failed bool
}

// OK reports whether everything read so far was there.
func (r *Reader) OK() bool { return !r.failed }

// Len gives the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Bytes reads n raw bytes.
//
//go:noinline // a copy at each call costs flash
func (r *Reader) Bytes(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.failed = nil, true
		return make([]byte, n)
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// U8 reads a byte.
func (r *Reader) U8() uint8 { return r.Bytes(1)[0] }

// U16 reads a 16-bit integer.
func (r *Reader) U16() uint16 { return le.Uint16(r.Bytes(2)) }

// U32 reads a 32-bit integer.
func (r *Reader) U32() uint32 { return le.Uint32(r.Bytes(4)) }

// F32 reads an IEEE 754 single.
func (r *Reader) F32() float32 { return math.Float32frombits(r.U32()) }

// Bool reads a byte as a flag.
func (r *Reader) Bool() bool { return r.U8() != 0 }

// Each reads a one-byte count and calls item that many times, or until the
// value runs out.
func (r *Reader) Each(item func()) {
	for n := r.U8(); n > 0 && r.OK(); n-- {
		item()
	}
}
