// Package sakke implements the Sakai-Kasahara key encryption of RFC 6508 with
// parameter set 1 of RFC 6509.
//
// Arithmetic on secrets has no branch or memory address that depends on them,
// and every point is checked when it is read. The code has had no outside audit.
package sakke

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"math/big"
	"slices"
)

// Sizes, in octets.
const (
	SecretSize       = 16 // the shared secret value, SSV
	PointSize        = 1 + 2*fieldSize
	EncapsulatedSize = PointSize + SecretSize
	MaxIDSize        = fieldSize - 1 // keeps an identity below q
)

// PublicKey is a KMS's public key, Z.
type PublicKey struct {
	z       *point
	encoded []byte
}

// ParsePublicKey reads an uncompressed point and checks that its order is q.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	z, err := parsePoint(b)
	if err == nil && !z.hasOrderQ() {
		err = errOrder
	}
	if err != nil {
		return nil, fmt.Errorf("SAKKE public key: %w", err)
	}
	return &PublicKey{z, bytes.Clone(b)}, nil
}

// Bytes gives the form that ParsePublicKey reads.
func (k *PublicKey) Bytes() []byte { return bytes.Clone(k.encoded) }

// Encapsulate encrypts a secret to an identity (RFC 6508 6.2.1). The same
// secret and identity always give the same data.
func (k *PublicKey) Encapsulate(id []byte, secret [SecretSize]byte) ([]byte, error) {
	base, err := k.identityPoint(id)
	if err != nil {
		return nil, fmt.Errorf("SAKKE encapsulation: %w", err)
	}
	r := exponent(secret, id)
	hint := mask(secret, powerOfG(r))
	return append(newComb(base).times(r).bytes(), hint[:]...), nil
}

// identityPoint gives [b]P + Z in affine form.
func (k *PublicKey) identityPoint(id []byte) (*point, error) {
	if len(id) == 0 || len(id) > MaxIDSize {
		return nil, fmt.Errorf("the identity has %d octets, want 1 to %d", len(id), MaxIDSize)
	}
	p := basePoint().timesPublic(new(big.Int).SetBytes(id))
	p.add(p, k.z)
	if p.z.isZero() == 1 {
		return nil, errNoKey
	}
	return p.affine(), nil
}

// exponent gives r. It is left unreduced, as it only multiplies in groups of order q.
func exponent(secret [SecretSize]byte, id []byte) *multiplier {
	return (*multiplier)(hashToBlocks(slices.Concat(secret[:], id), fieldSize/sha256.Size))
}

// mask turns a secret into its hint, or back, given the pairing value.
func mask(value [SecretSize]byte, w *element) [SecretSize]byte {
	subtle.XORBytes(value[:], value[:], hashToBlocks(w.bytes(), 1)[sha256.Size-SecretSize:])
	return value
}

// hashToBlocks is HashToIntegerRange (RFC 6508 5.1) before its final reduction.
func hashToBlocks(s []byte, blocks int) []byte {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	var out []byte
	for range blocks {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(slices.Concat(h[:], a[:]))
		out = append(out, v[:]...)
	}
	return out
}
