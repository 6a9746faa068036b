// Package mikey reads and writes the MIKEY-SAKKE I_MESSAGE (RFC 3830, RFC 6043,
// RFC 6509) as TS 33.180 annex E profiles it, and derives what depends on it:
// user identifiers, SRTP master keys and the key parameters.
//
// It neither signs nor encrypts keys; see packages eccsi and sakke.
package mikey

import (
	"fmt"
	"time"
)

// MaxSize bounds a message, in octets. One without a group list has about 700.
const MaxSize = 16 << 10

// Wire values.
const (
	version        = 1
	dataTypeSAKKE  = 26
	mapSRTP        = 0
	mapEmpty       = 1
	mapGeneric     = 2
	protocolSRTP   = 0
	timeNTPUTC     = 0
	timeNTP        = 1
	idTypeURI      = 1
	parameterSet   = 1
	schemeUID      = 2
	extensionKey   = 7
	signatureSize  = 129
	signatureECCSI = 2<<12 | signatureSize // type and length
	minRandSize    = 16

	payloadSign      = 4
	payloadTime      = 5
	payloadPolicy    = 10
	payloadRand      = 11
	payloadID        = 14
	payloadExtension = 21
	payloadSAKKE     = 26

	roleInitiator    = 1
	roleResponder    = 2
	roleInitiatorKMS = 6
	roleResponderKMS = 7
	roleInitiatorUID = 8
	roleResponderUID = 9
)

// Purpose says what a key is for (TS 33.180 annex G).
type Purpose uint8

// The defined purposes.
const (
	GMK Purpose = iota
	PCK
	CSK
	SPK
	MKFC
	MSCCK
	MuSiK
)

func (p Purpose) String() string {
	names := [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}
	if int(p) < len(names) {
		return names[p]
	}
	return fmt.Sprintf("key with purpose tag %d", uint8(p))
}

// PurposeOf gives the purpose tag in the top four bits of a key ID.
func PurposeOf(keyID uint32) Purpose { return Purpose(keyID >> 28) }

// Party is one end of a message. Its fields are as received: any octets.
type Party struct {
	URI string // empty if the identity is hidden
	UID string // the raw UID of a hidden identity (TS 33.180 E.7)
	KMS string // may be empty
}

// Parameter is one entry of an SRTP security policy (RFC 3830 6.10.1).
type Parameter struct {
	Type  uint8
	Value []byte
}

// Message is an I_MESSAGE.
type Message struct {
	KeyID         uint32 // the CSB ID
	PRF           PRF
	CSIDs         []uint8 // the crypto sessions in the map, if any
	Time          time.Time
	Rand          []byte
	Initiator     Party
	Responder     Party
	Policy        []Parameter
	Encapsulated  []byte // the SAKKE data
	KeyParameters []byte // the extension of TS 33.180 E.6, still sealed; may be empty

	// Parse sets these two, and Marshal ignores them.
	Signed    []byte // the octets that the signature covers
	Signature []byte
}

// CheckPolicy refuses a policy whose SRTCP packets AEAD_AES_128_GCM with the
// default key derivation (TS 33.179 E.3) would not open.
func (m *Message) CheckPolicy() error {
	required := map[uint8]struct {
		name  string
		value uint8
	}{
		0:  {"cipher", 6},
		1:  {"key length", 16},
		4:  {"salt length", 12},
		5:  {"PRF", 0},
		6:  {"key derivation rate", 0},
		20: {"tag length", 16},
	}
	for _, p := range m.Policy {
		if want, ok := required[p.Type]; ok && !isNumber(p.Value, want.value) {
			return fmt.Errorf("its SRTP policy has %s %#.8x; only %d is supported", want.name, p.Value, want.value)
		}
	}
	return nil
}

// isNumber reports whether b is n, with any number of leading zeros.
func isNumber(b []byte, n uint8) bool {
	for len(b) > 1 && b[0] == 0 {
		b = b[1:]
	}
	return len(b) == 1 && b[0] == n
}
