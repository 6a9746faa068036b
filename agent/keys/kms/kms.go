// Package kms reads and writes the documents in which a key management server
// provisions a user (TS 33.180 annex D): its certificate, and the user's key
// sets. It checks their form; packages eccsi and sakke check the keys.
package kms

import (
	"fmt"
	"time"

	"mbmsd/agent/keys/mikey"
)

// Limits on one document.
const (
	MaxCertificates = 32
	MaxKeySets      = 64
)

// Certificate holds the public keys of one KMS.
type Certificate struct {
	mikey.Domain
	External           bool      // it is another domain's KMS
	ValidFrom, ValidTo time.Time // zero if not stated
	Revoked            bool
	PubEncKey          []byte // SAKKE's Z
	PubAuthKey         []byte // ECCSI's KPAK
}

// KeySet holds one user's secret keys for one key period.
type KeySet struct {
	KMS     string
	User    string
	UserID  string // the UID as text, in an encoding that differs between vendors
	Period  uint64
	Revoked bool
	RSK     []byte // to receive keys
	SSK     []byte // to sign; may be empty
	PVT     []byte // to sign; may be empty
}

// Format prints the user and period under every verb.
func (s KeySet) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "key set of %.100q for period %d", s.User, s.Period)
}

// MarshalText keeps the keys out of JSON and structured logs.
func (s KeySet) MarshalText() ([]byte, error) { return fmt.Append(nil, s), nil }

// The XML forms, in schema order. Elements are matched by local name, since
// releases may differ in namespace.
type (
	response struct {
		UserURI string    `xml:"UserUri"`
		KMSURI  string    `xml:"KmsUri"`
		Time    string    `xml:"Time"`
		URL     string    `xml:"ClientReqUrl"`
		Message message   `xml:"KmsMessage"`
		Error   *failure  `xml:"KmsError"`
		Signed  *response `xml:"KmsResponse"` // set if the root is a SignedKmsResponse
	}
	failure struct {
		Code string `xml:"ErrorCode"`
		Text string `xml:"ErrorMsg"`
	}
	message struct {
		Init    *body `xml:"KmsInit"`
		Cache   *body `xml:"KmsCertCache"`
		KeyProv *body `xml:"KmsKeyProv"`
	}
	body struct {
		Version      string        `xml:",attr"`
		Certificates []certificate `xml:"KmsCertificate"`
		Signed       []body        `xml:"SignedKmsCertificate"`
		KeySets      []keySet      `xml:"KmsKeySet"`
	}
	certificate struct {
		Version       string `xml:",attr"`
		Role          string `xml:",attr"`
		KMSURI        string `xml:"KmsUri"`
		ValidFrom     string `xml:",omitempty"`
		ValidTo       string `xml:",omitempty"`
		Revoked       bool   `xml:",omitempty"`
		UserIDFormat  string `xml:"UserIdFormat"`
		UserKeyPeriod string
		UserKeyOffset string
		PubEncKey     string
		PubAuthKey    string
		ParameterSet  string `xml:",omitempty"`
	}
	keySet struct {
		Version     string `xml:",attr"`
		KMSURI      string `xml:"KmsUri"`
		UserURI     string `xml:"UserUri"`
		UserID      string
		KeyPeriodNo string
		Revoked     bool       `xml:",omitempty"`
		RSK         keyContent `xml:"UserDecryptKey"`
		SSK         keyContent `xml:"UserSigningKeySSK"`
		PVT         keyContent `xml:"UserPubTokenPVT"`
	}
	keyContent struct {
		Type    string    `xml:"xsi:type,attr"` // only written
		Hex     string    `xml:",chardata"`
		Wrapped *struct{} `xml:"EncryptedKey"`
	}
)

const (
	uidFormat    = "2"
	parameterSet = "1"
	roleExternal = "External"
)
