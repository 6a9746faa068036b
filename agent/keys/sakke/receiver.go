package sakke

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"unsafe"
)

// ErrDecapsulate means that data was not encapsulated to this receiver, or was altered.
var ErrDecapsulate = errors.New("the SAKKE data does not open with this key")

// Receiver decapsulates for one identity. It is safe for concurrent use.
//
// Both points that decapsulation works on are fixed, so the first call builds
// tables of TableSize octets that make every later call several times faster.
type Receiver struct {
	id   []byte
	rsk  *point
	base *point // [b]P + Z

	mu     sync.Mutex
	tables *tables
}

type tables struct {
	rsk  pairing
	base *comb
}

// TableSize gives the memory, in octets, that a Receiver holds once it is used.
func TableSize() int {
	return len(millerSteps())*int(unsafe.Sizeof(line{})) + int(unsafe.Sizeof(comb{}))
}

// NewReceiver checks that the KMS issued the receiver secret key to id
// (RFC 6508 6.1.2).
func NewReceiver(kms *PublicKey, id, rsk []byte) (*Receiver, error) {
	r := &Receiver{id: bytes.Clone(id)}
	if err := r.setKey(kms, rsk); err != nil {
		return nil, fmt.Errorf("SAKKE receiver key: %w", err)
	}
	return r, nil
}

func (r *Receiver) setKey(kms *PublicKey, rsk []byte) (err error) {
	if r.rsk, err = parsePoint(rsk); err != nil {
		return err
	}
	if r.base, err = kms.identityPoint(r.id); err != nil {
		return err
	}
	lines, err := newPairing(r.rsk)
	if err != nil {
		return err
	}
	if g := constant(hexG); lines.with(r.base).equal(&g) == 0 {
		return errors.New("not issued to this identity by this KMS")
	}
	return nil
}

// Decapsulate gives the secret in data, or ErrDecapsulate (RFC 6508 6.2.2).
func (r *Receiver) Decapsulate(data []byte) (secret [SecretSize]byte, err error) {
	if len(data) != EncapsulatedSize {
		return secret, fmt.Errorf("%w: %d octets, want %d", ErrDecapsulate, len(data), EncapsulatedSize)
	}
	sent, err := parsePoint(data[:PointSize])
	if err != nil {
		return secret, fmt.Errorf("%w: %w", ErrDecapsulate, err)
	}
	t, err := r.prepare()
	if err != nil {
		return secret, err
	}
	candidate := mask([SecretSize]byte(data[PointSize:]), t.rsk.with(sent))
	// This also refuses a point of the wrong order, since the product has order q.
	if !t.base.times(exponent(candidate, r.id)).is(sent) {
		return secret, ErrDecapsulate
	}
	return candidate, nil
}

func (r *Receiver) prepare() (*tables, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tables == nil {
		lines, err := newPairing(r.rsk)
		if err != nil {
			return nil, err
		}
		r.tables = &tables{lines, newComb(r.base)}
	}
	return r.tables, nil
}

// DropTables frees the tables until Decapsulate next needs them.
func (r *Receiver) DropTables() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tables = nil
}
