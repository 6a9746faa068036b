package mikey

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// PRF names the function that derives SRTP keys from the transported key.
type PRF uint8

// The functions of RFC 3830 4.1.2 and RFC 6043 6.1.
const (
	HMACSHA1 PRF = iota
	HMACSHA256
)

// The label constants of RFC 3830 4.1.3.
const (
	labelKey  = 0x2AD01C64
	labelSalt = 0x39A2C14B
)

// Master derives a crypto session's SRTP master key and salt from the key that
// the message transports.
func (m *Message) Master(key []byte, csID uint8) (masterKey [16]byte, masterSalt [12]byte) {
	return [16]byte(m.derive(key, labelKey, csID)), [12]byte(m.derive(key, labelSalt, csID))
}

// derive is one round of the PRF, which suffices for a key of up to 256 bits
// and an output no longer than the hash.
func (m *Message) derive(key []byte, constant uint32, csID uint8) []byte {
	hash := sha256.New
	if m.PRF == HMACSHA1 {
		hash = sha1.New
	}
	label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{csID}, keyIDOctets(m.KeyID), m.Rand)
	mac := hmac.New(hash, key)
	mac.Write(label)
	first := mac.Sum(nil)
	mac.Reset()
	mac.Write(first)
	mac.Write(label)
	return mac.Sum(nil)
}
