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

	"filippo.io/nistec"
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
	point   *nistec.P256Point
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
	sum := timesBase(hash(hs, r, message))
	x, err := times(sum.Add(sum, times(y, r)), s).BytesX() // fails at infinity
	if err != nil || !bytes.Equal(x, r) || [ScalarSize]byte(x) == [ScalarSize]byte{} {
		return ErrSignature
	}
	return nil
}

// identityHash gives HS.
func (k *PublicKey) identityHash(id, pvt []byte) []byte {
	return hash(nistec.NewP256Point().SetGenerator().Bytes(), k.encoded, id, pvt)
}

// signerPoint gives Y = [HS]PVT + KPAK, the public half of a signing key.
func (k *PublicKey) signerPoint(hs, pvt []byte) (*nistec.P256Point, error) {
	token, err := parsePoint(pvt)
	if err != nil {
		return nil, err
	}
	y := times(token, hs)
	return y.Add(y, k.point), nil
}

// parsePoint checks the size itself, as nistec also takes compressed points and infinity.
func parsePoint(b []byte) (*nistec.P256Point, error) {
	if len(b) != PointSize {
		return nil, fmt.Errorf("%d octets, want %d", len(b), PointSize)
	}
	point, err := nistec.NewP256Point().SetBytes(b)
	if err != nil {
		return nil, errors.New("not a point on the curve")
	}
	return point, nil
}

func times(p *nistec.P256Point, scalar []byte) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(p, scalar))
}

func timesBase(scalar []byte) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(scalar))
}

// must is for calls that fail only on an operand of the wrong size, which the
// callers rule out.
func must[T any](v T, err error) T {
	if err != nil {
		panic("eccsi: " + err.Error())
	}
	return v
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
