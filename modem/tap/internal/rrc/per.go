package rrc

import (
	"errors"
	"fmt"
	"math/bits"
)

// reader reads unaligned PER (ITU-T X.691). After its first error it gives the
// least value of everything.
type reader struct {
	data []byte
	at   int // in bits
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) skip(n int) {
	if n > len(r.data)*8-r.at {
		r.fail(errors.New("it ends too soon"))
	}
	if r.err == nil {
		r.at += n
	}
}

// bits reads at most 31.
func (r *reader) bits(n int) (value int) {
	from := r.at
	r.skip(n)
	for i := from; i < r.at; i++ {
		value = value<<1 | int(r.data[i/8]>>(7-i%8)&1)
	}
	return value
}

func (r *reader) flag() bool { return r.bits(1) == 1 }

// number reads a constrained integer, the index of an enumeration or a list's size.
func (r *reader) number(least, most int) int {
	n := least + r.bits(bits.Len(uint(most-least)))
	if n > most {
		r.fail(fmt.Errorf("%d is not within %d..%d", n, least, most))
		return least
	}
	return n
}

// skipOctets passes an unconstrained octet string or an open type.
func (r *reader) skipOctets() {
	if long := r.flag(); !long {
		r.skip(8 * r.bits(7))
	} else if fragmented := r.flag(); !fragmented {
		r.skip(8 * r.bits(14))
	} else {
		r.fail(errors.New("a field has 16384 octets or more"))
	}
}

// extensible reads a sequence that has an extension marker, and passes its additions.
func (r *reader) extensible(root func()) {
	extended := r.flag()
	if root(); !extended {
		return
	}
	if r.flag() {
		r.fail(errors.New("a sequence has more than 64 additions"))
	}
	present := 0
	for range r.number(1, 64) {
		present += r.bits(1)
	}
	for range present {
		r.skipOctets()
	}
}
