package eccsi

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"filippo.io/bigmod"

	"mbmsd/agent/keys/internal/scalar"
)

var order = sync.OnceValue(func() *scalar.Field {
	return scalar.NewField("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551")
})

// reduce gives a hash or a coordinate modulo the group order.
func reduce(b []byte) *bigmod.Nat {
	n, err := bigmod.NewNat().SetOverflowingBytes(b, order().Modulus)
	if err != nil {
		panic("eccsi: " + err.Error()) // only if b is longer than ScalarSize
	}
	return n
}

// MasterKey is a KMS's secret authentication key, KSAK.
type MasterKey struct {
	ksak   *bigmod.Nat
	public *PublicKey
}

// GenerateMasterKey makes a new KSAK.
func GenerateMasterKey(random io.Reader) (*MasterKey, error) {
	ksak, err := order().Random(random)
	if err != nil {
		return nil, fmt.Errorf("generate ECCSI master key: %w", err)
	}
	return ParseMasterKey(order().Bytes(ksak))
}

// ParseMasterKey reads a big-endian KSAK.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	ksak, err := order().Parse(b)
	if err != nil {
		return nil, fmt.Errorf("ECCSI master key: %w", err)
	}
	kpak := timesBase(order().Bytes(ksak))
	return &MasterKey{ksak, &PublicKey{kpak, kpak.bytes()}}, nil
}

// Bytes gives the secret, in the form that ParseMasterKey reads.
func (k *MasterKey) Bytes() []byte { return order().Bytes(k.ksak) }

// Public gives KPAK.
func (k *MasterKey) Public() *PublicKey { return k.public }

// Issue makes a secret signing key and a public validation token for an
// identity (RFC 6507 5.1.1).
func (k *MasterKey) Issue(random io.Reader, id []byte) (ssk, pvt []byte, err error) {
	q := order()
	for {
		v, err := q.Random(random)
		if err != nil {
			return nil, nil, fmt.Errorf("issue ECCSI key: %w", err)
		}
		pvt := timesBase(q.Bytes(v)).bytes()
		hs := reduce(k.public.identityHash(id, pvt))
		secret := v.Mul(hs, q.Modulus).Add(k.ksak, q.Modulus)
		if hs.IsZero()|secret.IsZero() == 0 {
			return q.Bytes(secret), pvt, nil
		}
	}
}

// Signer signs for one identity. It is safe for concurrent use.
type Signer struct {
	ssk     *bigmod.Nat
	hs, pvt []byte
}

// NewSigner checks that the KMS issued the pair to id (RFC 6507 5.1.2).
func NewSigner(kms *PublicKey, id, ssk, pvt []byte) (*Signer, error) {
	secret, err := order().Parse(ssk)
	if err != nil {
		return nil, fmt.Errorf("ECCSI signing key: %w", err)
	}
	hs := kms.identityHash(id, pvt)
	y, err := kms.signerPoint(hs, pvt)
	if err != nil {
		return nil, fmt.Errorf("ECCSI validation token: %w", err)
	}
	if subtle.ConstantTimeCompare(timesBase(order().Bytes(secret)).bytes(), y.bytes()) != 1 {
		return nil, errors.New("the ECCSI signing key was not issued to this identity by this KMS")
	}
	return &Signer{secret, hs, bytes.Clone(pvt)}, nil
}

// Sign gives r ‖ s ‖ PVT (RFC 6507 5.2.1). Whoever can predict random learns the key.
func (s *Signer) Sign(random io.Reader, message []byte) ([]byte, error) {
	q := order()
	for {
		j, err := q.Random(random)
		if err != nil {
			return nil, fmt.Errorf("sign with ECCSI: %w", err)
		}
		r := timesBase(q.Bytes(j)).xBytes()
		divisor := reduce(r).Mul(s.ssk, q.Modulus).Add(reduce(hash(s.hs, r, message)), q.Modulus)
		if divisor.IsZero() == 0 {
			return slices.Concat(r, q.Bytes(j.Mul(q.Invert(divisor), q.Modulus)), s.pvt), nil
		}
	}
}
