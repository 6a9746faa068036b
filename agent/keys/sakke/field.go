package sakke

import (
	"math/big"
	"math/bits"
)

const (
	fieldBits = 1024
	fieldSize = fieldBits / 8
	limbBits  = bits.UintSize
	limbSize  = limbBits / 8
	limbs     = fieldBits / limbBits
)

// element is a member of F_p in Montgomery form, fully reduced, with the least
// significant limb first. No branch or address in its methods depends on a
// value, and a result may alias the operands.
//
// The innermost loops are marked norace: they touch only what their caller
// owns or what never changes, and watching them slows every test fortyfold.
type element [limbs]uint

// setBytes reads a big-endian integer and reports whether it is below p.
func (z *element) setBytes(b *[fieldSize]byte) bool {
	*z = element{}
	for i := range b {
		z[i/limbSize] |= uint(b[fieldSize-1-i]) << (i % limbSize * 8)
	}
	var scratch element
	below := scratch.subLimbs(z, &prime)
	z.mul(z, &rSquared)
	return below == 1
}

func (z *element) bytes() []byte {
	var plain element
	plain.mul(z, &element{1})
	b := make([]byte, fieldSize)
	for i := range b {
		b[fieldSize-1-i] = byte(plain[i/limbSize] >> (i % limbSize * 8))
	}
	return b
}

// equal gives 1 or 0.
func (z *element) equal(x *element) uint {
	var difference uint
	for i := range z {
		difference |= z[i] ^ x[i]
	}
	return isZero(difference)
}

// isZero gives 1 or 0.
func (z *element) isZero() uint { return z.equal(&element{}) }

func isZero(n uint) uint { return 1 ^ (n|-n)>>(limbBits-1) }

// setIf sets z to x if condition is 1, and leaves it if condition is 0.
//
//go:norace
func (z *element) setIf(condition uint, x *element) {
	mask := -condition
	for i := range z {
		z[i] ^= mask & (z[i] ^ x[i])
	}
}

//go:norace
func (z *element) addLimbs(x, y *element) (carry uint) {
	for i := 0; i < limbs; i += 4 { // four at a time, so that the carry stays in the flags
		z[i], carry = bits.Add(x[i], y[i], carry)
		z[i+1], carry = bits.Add(x[i+1], y[i+1], carry)
		z[i+2], carry = bits.Add(x[i+2], y[i+2], carry)
		z[i+3], carry = bits.Add(x[i+3], y[i+3], carry)
	}
	return carry
}

//go:norace
func (z *element) subLimbs(x, y *element) (borrow uint) {
	for i := 0; i < limbs; i += 4 {
		z[i], borrow = bits.Sub(x[i], y[i], borrow)
		z[i+1], borrow = bits.Sub(x[i+1], y[i+1], borrow)
		z[i+2], borrow = bits.Sub(x[i+2], y[i+2], borrow)
		z[i+3], borrow = bits.Sub(x[i+3], y[i+3], borrow)
	}
	return borrow
}

// reduce takes carry·R + z, which is below 2p, to below p.
func (z *element) reduce(carry uint) {
	var less element
	borrow := less.subLimbs(z, &prime)
	z.setIf(carry|(borrow^1), &less)
}

func (z *element) add(x, y *element) { z.reduce(z.addLimbs(x, y)) }

func (z *element) sub(x, y *element) {
	borrow := z.subLimbs(x, y)
	var more element
	more.addLimbs(z, &prime)
	z.setIf(borrow, &more)
}

func (z *element) triple(x *element) {
	var twice element
	twice.add(x, x)
	z.add(&twice, x)
}

// invert sets z to x^(p−2), which is 1/x, or zero if x is.
func (z *element) invert(x *element) {
	powers := [16]element{one}
	for i := 1; i < len(powers); i++ {
		powers[i].mul(&powers[i-1], x)
	}
	*z = one
	for _, octet := range new(big.Int).Sub(integer(hexP), big.NewInt(2)).Bytes() {
		for _, digit := range [2]byte{octet >> 4, octet & 15} {
			for range 4 {
				z.mul(z, z)
			}
			z.mul(z, &powers[digit]) // the exponent is public
		}
	}
}

// invertAll inverts non-zero elements in place at the cost of one inversion.
func invertAll(all []element) {
	before := make([]element, len(all)) // the product of the elements before each
	product := one
	for i := range all {
		before[i] = product
		product.mul(&product, &all[i])
	}
	product.invert(&product)
	for i := len(all) - 1; i >= 0; i-- {
		x := all[i]
		all[i].mul(&product, &before[i])
		product.mul(&product, &x)
	}
}
