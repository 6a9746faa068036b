package sakke

import (
	"bytes"
	"math/big"
	"testing"

	"pgregory.net/rapid"
)

// elements favours limbs of all zeros and all ones, and values just below p,
// where carries go wrong.
var elements = rapid.Custom(func(t *rapid.T) element {
	var z element
	for i := range z {
		z[i] = rapid.OneOf(rapid.Uint(), rapid.SampledFrom([]uint{0, 1, ^uint(0), prime[i], prime[i] - 1})).Draw(t, "limb")
	}
	n := new(big.Int).Mod(raw(&z), integer(hexP))
	if rapid.Bool().Draw(t, "near p") {
		n.Sub(integer(hexP), big.NewInt(rapid.Int64Range(1, 3).Draw(t, "below")))
	}
	return limbsOf(n)
})

// raw gives the limbs as they are, without leaving Montgomery form.
func raw(z *element) *big.Int {
	words := make([]big.Word, limbs)
	for i := range z {
		words[i] = big.Word(z[i])
	}
	return new(big.Int).SetBits(words)
}

func TestFieldAgreesWithMathBig(t *testing.T) {
	t.Parallel()
	p := integer(hexP)
	inverseR := new(big.Int).ModInverse(powerOfTwo(fieldBits), p)
	rapid.Check(t, func(t *rapid.T) {
		x, y := elements.Draw(t, "x"), elements.Draw(t, "y")
		check := func(name string, op func(z, x, y *element), want *big.Int) {
			z := x
			if op(&z, &z, &y); z != limbsOf(want.Mod(want, p)) {
				t.Fatalf("%s gives %x, want %x", name, raw(&z), want)
			}
		}
		product := new(big.Int).Mul(raw(&x), raw(&y))
		check("mul", (*element).mul, product.Mul(product, inverseR))
		check("add", (*element).add, new(big.Int).Add(raw(&x), raw(&y)))
		check("sub", (*element).sub, new(big.Int).Sub(raw(&x), raw(&y)))

		var z element
		if !z.setBytes((*[fieldSize]byte)(x.bytes())) || z != x {
			t.Fatal("encoding does not round-trip")
		}
		if (x.equal(&y) == 1) != (x == y) {
			t.Fatal("equal is wrong")
		}
		z.invert(&x)
		if z.mul(&z, &x); z != one && x != (element{}) {
			t.Fatal("invert is wrong")
		}
	})
}

func TestCombAgreesWithDoubleAndAdd(t *testing.T) {
	t.Parallel()
	allOnes := new(big.Int).Sub(powerOfTwo(fieldBits), big.NewInt(1))
	for _, n := range []*big.Int{big.NewInt(1), powerOfTwo(combSpacing), orderMinusOne(), integer(hexG), allOnes} {
		got := baseComb().times((*multiplier)(n.FillBytes(make([]byte, fieldSize))))
		if !bytes.Equal(got.bytes(), basePoint().timesPublic(n).bytes()) {
			t.Errorf("[%x]P differs", n)
		}
	}
	if baseComb().times(&multiplier{}).z.isZero() == 0 {
		t.Error("[0]P is finite")
	}
}

func TestFailedSumEqualsNoPoint(t *testing.T) {
	t.Parallel()
	if new(point).is(basePoint()) {
		t.Error("(0, 0, 0) equals P")
	}
}
