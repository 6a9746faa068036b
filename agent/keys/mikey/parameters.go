package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"mbmsd/agent/keys/internal/kdf"
)

// The protected payload that carries the key parameters (TS 33.180 E.6.1).
const (
	protectedType    = 0x43
	protectedTypeAlt = 0x40 // another vendor's
	algorithmGCM     = 1
	ivSize           = 16
	associatedSize   = 32
	fcPayloadKey     = 0x53
	statusActive     = 1
)

// KeyParameters are the leading fields of the extension of TS 33.180 E.6. Its
// text and group list are not read, and are written empty.
type KeyParameters struct {
	Active     bool      // false if the key is revoked
	Activation time.Time // zero for the message's time
	Expiry     time.Time // zero for never
}

// OpenKeyParameters reads the extension, given the key that the message
// transports. It accepts the forms vendors are known to send: sealed or clear,
// with or without an element header before the fields.
func (m *Message) OpenKeyParameters(key []byte) (KeyParameters, error) {
	plain := m.KeyParameters
	if len(plain) == 0 {
		return KeyParameters{}, errors.New("the I_MESSAGE has no key parameters")
	}
	if plain[0] == protectedType || plain[0] == protectedTypeAlt {
		var err error
		if plain, err = m.unseal(key); err != nil {
			return KeyParameters{}, fmt.Errorf("open key parameters: %w", err)
		}
	}
	// Without a header, these two octets are the top of the status, which is zero.
	if len(plain) > 3 && int(plain[1])<<8|int(plain[2]) == len(plain)-3 {
		plain = plain[3:]
	}
	r := reader{rest: plain}
	r.octet() // the key type, which the key ID has already given
	p := KeyParameters{
		Active:     r.number(4)&statusActive != 0,
		Activation: fromUnix(r.number(5)),
		Expiry:     fromUnix(r.number(5)),
	}
	if r.short {
		return KeyParameters{}, fmt.Errorf("read key parameters: %w", errTruncated)
	}
	return p, nil
}

func (m *Message) unseal(key []byte) ([]byte, error) {
	r := reader{rest: m.KeyParameters}
	r.take(11) // message type, time, payload ID and sequence number
	algorithm, iv := r.octet(), r.take(ivSize)
	r.take(5) // key ID and element type
	sealed := r.counted(2)
	if r.short {
		return nil, errTruncated
	}
	if algorithm != algorithmGCM {
		return nil, fmt.Errorf("algorithm %d is not AES-128-GCM", algorithm)
	}
	aead, err := m.payloadCipher(key)
	if err != nil {
		return nil, err
	}
	return aead.Open(nil, iv, sealed, m.KeyParameters[:associatedSize])
}

// SealKeyParameters sets the extension, protected under the key that the
// message transports. KeyID must be set first.
func (m *Message) SealKeyParameters(key []byte, p KeyParameters) error {
	aead, err := m.payloadCipher(key)
	if err != nil {
		return fmt.Errorf("seal key parameters: %w", err)
	}
	iv := make([]byte, ivSize)
	rand.Read(iv)

	var w writer
	w.put(protectedType)
	w.number(5, toUnix(m.Time))
	w.put(0, 0, 0, 0, 0, algorithmGCM) // after the payload ID and sequence number
	w.put(iv...)
	w.number(4, uint64(m.KeyID))
	sealed := aead.Seal(nil, iv, p.marshal(PurposeOf(m.KeyID)), w.data)
	w.put(0) // element type
	w.counted(2, sealed)
	m.KeyParameters = w.data
	return nil
}

func (p KeyParameters) marshal(purpose Purpose) []byte {
	var status uint64
	if p.Active {
		status = statusActive
	}
	var w writer
	w.put(byte(purpose))
	w.number(4, status)
	w.number(5, toUnix(p.Activation))
	w.number(5, toUnix(p.Expiry))
	w.counted(2, nil) // text
	if purpose == GMK || purpose == MKFC || purpose == MuSiK {
		w.counted(2, []byte{0}) // a list of no groups
	}
	return w.data
}

func (m *Message) payloadCipher(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(kdf.Derive(key, fcPayloadKey, keyIDOctets(m.KeyID)))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

func fromUnix(seconds uint64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}

func toUnix(t time.Time) uint64 { return uint64(max(0, t.Unix())) }
