package sakke

import (
	"errors"
	"math/big"
	"slices"
	"sync"
)

// extended is re + i·im in F_p², where i² = −1. Pairing values are defined only
// up to a factor in F_p (RFC 6508 2.1).
type extended struct{ re, im element }

func (v *extended) square() {
	var sum, difference element
	sum.add(&v.re, &v.im)
	difference.sub(&v.re, &v.im)
	v.im.mul(&v.re, &v.im)
	v.im.add(&v.im, &v.im)
	v.re.mul(&sum, &difference)
}

// mul multiplies v by re + i·im.
func (v *extended) mul(re, im *element) {
	var rr, ii element
	rr.mul(&v.re, re)
	ii.mul(&v.im, im)
	v.im.crossSum(&v.re, &v.im, re, im, &rr, &ii)
	v.re.sub(&rr, &ii)
}

// representative gives im/re, the form in which RFC 6508 writes a pairing value.
func (v *extended) representative() *element {
	z := new(element)
	z.invert(&v.re)
	z.mul(z, &v.im)
	return z
}

// powerOfG gives g^n in constant time.
func powerOfG(n *multiplier) *element {
	g, v := constant(hexG), extended{re: one}
	for i := fieldBits - 1; i >= 0; i-- {
		v.square()
		var im element
		im.setIf(n.bit(i), &g)
		v.mul(&one, &im)
	}
	return v.representative()
}

// step is one move of the Miller loop's running point.
type step int8

const (
	stepSubtract step = iota - 1
	stepDouble
	stepAdd
)

// millerSteps leads from a point to q − 1 times it. The non-adjacent form
// needs a third fewer additions than the binary form that RFC 6508 3.2 shows.
var millerSteps = sync.OnceValue(func() []step {
	var steps []step
	for n := orderMinusOne(); n.BitLen() > 1; n.Rsh(n, 1) {
		if n.Bit(0) == 1 {
			s := stepAdd
			if n.Bit(1) == 1 {
				s = stepSubtract
			}
			steps = append(steps, s)
			n.Sub(n, big.NewInt(int64(s)))
		}
		steps = append(steps, stepDouble)
	}
	slices.Reverse(steps)
	return steps
})

// line is y = slope·x − offset.
type line struct{ slope, offset element }

// setTangent sets l to the tangent at c, times the denominator it gives.
func (l *line) setTangent(c *point) (denominator element) {
	var a, b element
	a.add(&c.x, &c.z)
	b.sub(&c.x, &c.z)
	a.mul(&a, &b)
	l.slope.triple(&a) // 3(x² − z²)

	a.mul(&c.x, &c.z)
	a.add(&a, &a)
	a.triple(&a)
	b.mul(&c.y, &c.y)
	l.offset.add(&a, &b) // y² + 6xz, by the curve's equation

	denominator.mul(&c.y, &c.z)
	denominator.add(&denominator, &denominator)
	return denominator
}

// setChord sets l to the line through c and the affine point a, times the
// denominator it gives.
func (l *line) setChord(c, a *point) (denominator element) {
	var t element
	t.mul(&a.y, &c.z)
	l.slope.sub(&c.y, &t)
	t.mul(&a.x, &c.z)
	denominator.sub(&c.x, &t)
	t.mul(&a.y, &denominator)
	l.offset.mul(&l.slope, &a.x)
	l.offset.sub(&l.offset, &t)
	return denominator
}

// pairing holds the line of each Miller step for one fixed point: all the work
// that does not depend on the other point. It is as secret as the fixed point.
type pairing []line

// newPairing takes an affine point, and fails unless its order is q.
func newPairing(fixed *point) (pairing, error) {
	steps := millerSteps()
	lines, denominators := make(pairing, len(steps)), make([]element, len(steps))
	c, negated := *fixed, fixed.negated()
	for i, s := range steps {
		switch s {
		case stepDouble:
			denominators[i] = lines[i].setTangent(&c)
			c.add(&c, &c)
		case stepAdd:
			denominators[i] = lines[i].setChord(&c, fixed)
			c.add(&c, fixed)
		case stepSubtract:
			denominators[i] = lines[i].setChord(&c, negated)
			c.add(&c, negated)
		}
	}
	// With order q no line is vertical, so no denominator is zero.
	if !c.is(negated) {
		return nil, errOrder
	}
	invertAll(denominators)
	for i := range lines {
		lines[i].slope.mul(&lines[i].slope, &denominators[i])
		lines[i].offset.mul(&lines[i].offset, &denominators[i])
	}
	return lines, nil
}

var errOrder = errors.New("not a point of order q")

// with gives ⟨fixed, a⟩ for an affine point a (RFC 6508 3.2). In the group of
// order q that equals ⟨a, fixed⟩.
func (lines pairing) with(a *point) *element {
	v := extended{re: one}
	for i, s := range millerSteps() {
		if s == stepDouble {
			v.square()
		}
		var re element
		re.mul(&lines[i].slope, &a.x)
		re.add(&re, &lines[i].offset)
		v.mul(&re, &a.y)
	}
	v.square()
	v.square()
	return v.representative()
}
