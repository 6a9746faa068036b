// Package eccsi implements the identity-based signatures of RFC 6507 over P-256
// and SHA-256, the choice of RFC 6509 2.1.1.
//
// Arithmetic on secrets takes constant time, and every point is checked to be
// on the curve when it is read. The code has had no outside audit.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
)

// Sizes, in octets.
const (
	ScalarSize    = 32
	PointSize     = 1 + 2*ScalarSize
	SignatureSize = 2*ScalarSize + PointSize
)

// ErrSignature means that the identity did not sign the message.
var ErrSignature = errors.New("the ECCSI signature is not valid")

// PublicKey is a KMS's public authentication key, KPAK.
type PublicKey struct {
	point   point
	encoded []byte
}

// ParsePublicKey reads an uncompressed point.
func ParsePublicKey(kpak []byte) (*PublicKey, error) {
	point, err := parsePoint(kpak)
	if err != nil {
		return nil, fmt.Errorf("ECCSI public key: %w", err)
	}
	return &PublicKey{point, bytes.Clone(kpak)}, nil
}

// Bytes gives the form that ParsePublicKey reads.
func (k *PublicKey) Bytes() []byte { return bytes.Clone(k.encoded) }

// Verify checks that id signed the message (RFC 6507 5.2.2).
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return ErrSignature
	}
	r, s, pvt := signature[:ScalarSize], signature[ScalarSize:2*ScalarSize], signature[2*ScalarSize:]
	hs := k.identityHash(id, pvt)
	y, err := k.signerPoint(hs, pvt)
	if err != nil {
		return ErrSignature
	}
	x := timesBase(hash(hs, r, message)).plus(y.times(r)).times(s).xBytes()
	if !bytes.Equal(x, r) || [ScalarSize]byte(x) == [ScalarSize]byte{} { // zero also rules out infinity
		return ErrSignature
	}
	return nil
}

// identityHash gives HS.
func (k *PublicKey) identityHash(id, pvt []byte) []byte {
	return hash(generator().bytes(), k.encoded, id, pvt)
}

// signerPoint gives Y = [HS]PVT + KPAK, the public half of a signing key.
func (k *PublicKey) signerPoint(hs, pvt []byte) (point, error) {
	token, err := parsePoint(pvt)
	if err != nil {
		return point{}, err
	}
	return token.times(hs).plus(k.point), nil
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
