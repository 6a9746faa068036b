package sakke

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/bigmod"

	"mbmsd/agent/keys/internal/scalar"
)

var (
	order    = sync.OnceValue(func() *scalar.Field { return scalar.NewField(hexQ) })
	baseComb = sync.OnceValue(func() *comb { return newComb(basePoint()) })

	errNoKey = errors.New("this KMS can have no key for the identity") // b + z = 0 mod q
)

// MasterKey is a KMS's master secret, z.
type MasterKey struct {
	z      *bigmod.Nat
	public *PublicKey
}

// GenerateMasterKey makes a new master secret.
func GenerateMasterKey(random io.Reader) (*MasterKey, error) {
	z, err := order().Random(random)
	if err != nil {
		return nil, fmt.Errorf("generate SAKKE master key: %w", err)
	}
	return ParseMasterKey(order().Bytes(z))
}

// ParseMasterKey reads a big-endian master secret.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	z, err := order().Parse(b)
	if err != nil {
		return nil, fmt.Errorf("SAKKE master key: %w", err)
	}
	public := timesBase(z).affine()
	return &MasterKey{z, &PublicKey{public, public.bytes()}}, nil
}

// Bytes gives the secret, in the form that ParseMasterKey reads.
func (k *MasterKey) Bytes() []byte { return order().Bytes(k.z) }

// Public gives Z.
func (k *MasterKey) Public() *PublicKey { return k.public }

// Issue gives the receiver secret key of an identity (RFC 6508 6.1.1).
func (k *MasterKey) Issue(id []byte) (rsk []byte, err error) {
	q := order()
	sum, err := q.Parse(id)
	if err != nil {
		return nil, fmt.Errorf("issue SAKKE key: the identity is %w", err)
	}
	if sum.Add(k.z, q.Modulus).IsZero() == 1 {
		return nil, fmt.Errorf("issue SAKKE key: %w", errNoKey)
	}
	return timesBase(q.Invert(sum)).bytes(), nil
}

func timesBase(n *bigmod.Nat) *point { return baseComb().times((*multiplier)(order().Bytes(n))) }
