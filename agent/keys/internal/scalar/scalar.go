// Package scalar adds to bigmod what ECCSI and SAKKE both need for secret
// integers modulo a group's prime order.
package scalar

import (
	"errors"
	"io"
	"math/big"

	"filippo.io/bigmod"
)

// Field is the integers modulo a prime.
type Field struct {
	Modulus  *bigmod.Modulus
	minusTwo []byte
}

// NewField takes the prime as a hexadecimal constant.
func NewField(hex string) *Field {
	prime, _ := new(big.Int).SetString(hex, 16)
	modulus, err := bigmod.NewModulus(prime.Bytes())
	if err != nil {
		panic("scalar: " + err.Error())
	}
	return &Field{modulus, prime.Sub(prime, big.NewInt(2)).Bytes()}
}

// Parse reads a big-endian integer that is above zero and below the prime.
func (f *Field) Parse(b []byte) (*bigmod.Nat, error) {
	n, err := bigmod.NewNat().SetBytes(b, f.Modulus)
	if err != nil || n.IsZero() == 1 {
		return nil, errors.New("zero, or not below the group order")
	}
	return n, nil
}

// Bytes gives n in as many octets as the prime has.
func (f *Field) Bytes(n *bigmod.Nat) []byte { return n.Bytes(f.Modulus) }

// Random draws uniformly from what Parse accepts.
func (f *Field) Random(random io.Reader) (*bigmod.Nat, error) {
	b := make([]byte, f.Modulus.Size())
	for {
		if _, err := io.ReadFull(random, b); err != nil {
			return nil, err
		}
		b[0] &= 0xff >> (8*len(b) - f.Modulus.BitLen())
		if n, err := f.Parse(b); err == nil {
			return n, nil
		}
	}
}

// Invert gives 1/n in constant time, by Fermat's little theorem.
func (f *Field) Invert(n *bigmod.Nat) *bigmod.Nat {
	return bigmod.NewNat().Exp(n, f.minusTwo, f.Modulus)
}
