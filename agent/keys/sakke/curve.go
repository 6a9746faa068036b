package sakke

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
)

// point is (x/z, y/z) on the curve. Infinity is (0, y, 0) with y ≠ 0.
type point struct{ x, y, z element }

func infinity() point { return point{y: one} }

// parsePoint reads 04 ‖ x ‖ y and checks that it is on the curve. The point's
// order may still be other than q.
func parsePoint(b []byte) (*point, error) {
	if len(b) != PointSize {
		return nil, fmt.Errorf("%d octets, want %d", len(b), PointSize)
	}
	p := &point{z: one}
	okX := p.x.setBytes((*[fieldSize]byte)(b[1:]))
	okY := p.y.setBytes((*[fieldSize]byte)(b[1+fieldSize:]))

	var left, right, three element
	left.mul(&p.y, &p.y)
	three.triple(&one)
	right.mul(&p.x, &p.x)
	right.sub(&right, &three)
	right.mul(&right, &p.x)
	if b[0] != 4 || !okX || !okY || left.equal(&right) == 0 {
		return nil, errors.New("not a point on the curve")
	}
	return p, nil
}

// affine gives a finite point with z = 1.
func (p *point) affine() *point {
	a := &point{z: one}
	var inverse element
	inverse.invert(&p.z)
	a.x.mul(&p.x, &inverse)
	a.y.mul(&p.y, &inverse)
	return a
}

func (p *point) bytes() []byte {
	a := p.affine()
	return slices.Concat([]byte{4}, a.x.bytes(), a.y.bytes())
}

// is reports whether p is finite and equal to the affine point a.
func (p *point) is(a *point) bool {
	var x, y element
	x.mul(&a.x, &p.z)
	y.mul(&a.y, &p.z)
	return x.equal(&p.x)&y.equal(&p.y)&^p.z.isZero() == 1
}

func (p *point) negated() *point {
	n := *p
	n.y.sub(&element{}, &p.y)
	return &n
}

// crossSum sets z to a1·b2 + a2·b1, given aa = a1·a2 and bb = b1·b2.
func (z *element) crossSum(a1, b1, a2, b2, aa, bb *element) {
	var s1, s2 element
	s1.add(a1, b1)
	s2.add(a2, b2)
	z.mul(&s1, &s2)
	z.sub(z, aa)
	z.sub(z, bb)
}

// add sets p to a + b by the projective law of Renes, Costello and Batina, with
// the curve's coefficients −3 and 0 put in. It needs no special case for
// doubling or infinity. It fails only if a − b has order 2, which cannot happen
// in the group of order q; it then gives (0, 0, 0), as does every sum with that.
func (p *point) add(a, b *point) {
	var xx, yy, zz, xy, xz, yz element
	xx.mul(&a.x, &b.x)
	yy.mul(&a.y, &b.y)
	zz.mul(&a.z, &b.z)
	xy.crossSum(&a.x, &a.y, &b.x, &b.y, &xx, &yy)
	xz.crossSum(&a.x, &a.z, &b.x, &b.z, &xx, &zz)
	yz.crossSum(&a.y, &a.z, &b.y, &b.z, &yy, &zz)

	var s, t, u, v element
	xz.triple(&xz)
	u.add(&yy, &xz) // yy + 3xz
	v.sub(&yy, &xz) // yy − 3xz
	xx.triple(&xx)
	zz.triple(&zz)
	t.sub(&xx, &zz) // 3xx − 3zz
	s.triple(&zz)
	s.add(&s, &xx) // 3xx + 9zz

	var left, right element
	left.mul(&xy, &u)
	right.mul(&yz, &s)
	p.x.add(&left, &right)
	left.mul(&u, &v)
	right.mul(&t, &s)
	p.y.sub(&left, &right)
	left.mul(&yz, &v)
	right.mul(&xy, &t)
	p.z.add(&left, &right)
}

// timesPublic gives [n]p in a time that depends on n.
func (p *point) timesPublic(n *big.Int) *point {
	sum := infinity()
	for i := n.BitLen() - 1; i >= 0; i-- {
		sum.add(&sum, &sum)
		if n.Bit(i) == 1 {
			sum.add(&sum, p)
		}
	}
	return &sum
}

// hasOrderQ reports whether an affine point does, as [q − 1]p = −p.
func (p *point) hasOrderQ() bool { return p.timesPublic(orderMinusOne()).is(p.negated()) }

func orderMinusOne() *big.Int { return new(big.Int).Sub(integer(hexQ), big.NewInt(1)) }

// A comb cuts a scalar into combRows·combTeeth runs of combSpacing bits, and
// takes one bit from each run per doubling.
const (
	combTeeth   = 6
	combRows    = 3
	combSpacing = (fieldBits + combRows*combTeeth - 1) / (combRows * combTeeth)
)

// comb multiplies one fixed point of order q (the method of Lim and Lee). Each
// row holds the sums of all subsets of its teeth.
type comb [combRows][1 << combTeeth]point

func newComb(p *point) *comb {
	c, tooth := new(comb), *p
	for r := range c {
		row := &c[r]
		row[0] = infinity()
		for filled := 1; filled < len(row); filled *= 2 {
			for i := range filled {
				row[filled+i].add(&row[i], &tooth)
			}
			for range combSpacing {
				tooth.add(&tooth, &tooth)
			}
		}
	}
	return c
}

// multiplier is a big-endian secret integer. It need not be below q.
type multiplier [fieldSize]byte

func (n *multiplier) bit(i int) uint {
	if i >= fieldBits {
		return 0
	}
	return uint(n[fieldSize-1-i/8]>>(i%8)) & 1
}

// times gives [n]p in constant time.
func (c *comb) times(n *multiplier) *point {
	sum := infinity()
	for column := combSpacing - 1; column >= 0; column-- {
		sum.add(&sum, &sum)
		for r := range c {
			var subset uint
			for t := range combTeeth {
				subset |= n.bit((r*combTeeth+t)*combSpacing+column) << t
			}
			var entry point
			for i := range c[r] { // read them all, so that the cache shows nothing
				wanted := isZero(uint(i) ^ subset)
				entry.x.setIf(wanted, &c[r][i].x)
				entry.y.setIf(wanted, &c[r][i].y)
				entry.z.setIf(wanted, &c[r][i].z)
			}
			sum.add(&sum, &entry)
		}
	}
	return &sum
}
