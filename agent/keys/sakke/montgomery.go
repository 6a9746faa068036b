package sakke

import "math/bits"

// mul sets z to x·y/R. It sums x·y + m·p, choosing each limb of m so that the
// low half of the sum is zero.
func (z *element) mul(x, y *element) {
	if limbBits == 32 {
		z.mulByRows(x, y)
	} else {
		z.mulByColumns(x, y)
	}
}

// mulAdd adds x·y to a sum of three limbs.
func mulAdd(x, y, low, middle, high uint) (_, _, _ uint) {
	h, l := bits.Mul(x, y)
	low, carry := bits.Add(low, l, 0)
	middle, carry = bits.Add(middle, h, carry)
	high, _ = bits.Add(high, 0, carry)
	return low, middle, high
}

// mulByColumns suits 64-bit processors, where the compiler turns mulAdd into
// four instructions.
//
//go:norace
func (z *element) mulByColumns(x, y *element) {
	var m, result element
	var low, middle, high uint
	for k := range limbs {
		for i := range k {
			low, middle, high = mulAdd(x[i], y[(k-i)&(limbs-1)], low, middle, high)
			low, middle, high = mulAdd(m[i], prime[(k-i)&(limbs-1)], low, middle, high)
		}
		low, middle, high = mulAdd(x[k], y[0], low, middle, high)
		m[k] = low * negInverse
		_, middle, high = mulAdd(m[k], prime[0], low, middle, high)
		low, middle, high = middle, high, 0
	}
	for k := range limbs {
		for i := k + 1; i < limbs; i++ {
			low, middle, high = mulAdd(x[i], y[(k-i)&(limbs-1)], low, middle, high)
			low, middle, high = mulAdd(m[i], prime[(k-i)&(limbs-1)], low, middle, high)
		}
		result[k] = low
		low, middle, high = middle, high, 0
	}
	*z = result
	z.reduce(low)
}

// mulByRows suits 32-bit processors, where math/bits has no instructions of its
// own but a uint64 holds the product of two limbs plus two more.
func (z *element) mulByRows(x, y *element) {
	var sum [2 * limbs]uint
	var carry uint64
	for i := range limbs {
		row := (*element)(sum[i:])
		carry += uint64(row.addProduct(x, y[i]))
		carry += uint64(row.addProduct(&prime, row[0]*negInverse))
		sum[limbs+i] = uint(carry)
		carry >>= 32
	}
	*z = element(sum[limbs:])
	z.reduce(uint(carry))
}

// addProduct adds x·y to z, for 32-bit limbs, and gives the limb carried out.
func (z *element) addProduct(x *element, y uint) (carry uint) {
	for i := 0; i < limbs-3; i += 4 {
		z[i], carry = mulAdd32(x[i], y, z[i], carry)
		z[i+1], carry = mulAdd32(x[i+1], y, z[i+1], carry)
		z[i+2], carry = mulAdd32(x[i+2], y, z[i+2], carry)
		z[i+3], carry = mulAdd32(x[i+3], y, z[i+3], carry)
	}
	return carry
}

func mulAdd32(x, y, a, b uint) (low, high uint) {
	sum := uint64(uint32(x))*uint64(uint32(y)) + uint64(a) + uint64(b)
	return uint(sum), uint(sum >> 32)
}
