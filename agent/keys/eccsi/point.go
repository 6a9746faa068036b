//nolint:staticcheck // Deprecated in favour of ECDH and ECDSA, which cannot do ECCSI. Another P-256 would cost 160 KB of flash.
package eccsi

import (
	"crypto/elliptic"
	"errors"
	"fmt"
	"math/big"
)

// point is on P-256, or is (0, 0) for infinity; crypto/elliptic panics on any
// other, so only this file makes them. Multiplication takes constant time in a
// scalar of ScalarSize. Coordinates get no such care: every point is public.
type point struct{ x, y *big.Int }

// parsePoint reads an uncompressed point, which cannot be infinity.
func parsePoint(b []byte) (point, error) {
	if len(b) != PointSize {
		return point{}, fmt.Errorf("%d octets, want %d", len(b), PointSize)
	}
	x, y := elliptic.Unmarshal(elliptic.P256(), b)
	if x == nil {
		return point{}, errors.New("not a point on the curve")
	}
	return point{x, y}, nil
}

func generator() point {
	curve := elliptic.P256().Params()
	return point{curve.Gx, curve.Gy}
}

func timesBase(scalar []byte) point {
	x, y := elliptic.P256().ScalarBaseMult(scalar)
	return point{x, y}
}

func (p point) times(scalar []byte) point {
	x, y := elliptic.P256().ScalarMult(p.x, p.y, scalar)
	return point{x, y}
}

func (p point) plus(q point) point {
	x, y := elliptic.P256().Add(p.x, p.y, q.x, q.y)
	return point{x, y}
}

func (p point) bytes() []byte { return elliptic.Marshal(elliptic.P256(), p.x, p.y) }

// xBytes gives the x coordinate, which is zero at infinity.
func (p point) xBytes() []byte { return p.x.FillBytes(make([]byte, ScalarSize)) }
