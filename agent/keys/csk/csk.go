// Package csk protects XML content under a client-server key, as in an
// <mcptt-request-uri type="Encrypted">.
//
// The key derivation is that of TS 33.180 F.1.4. The XML form follows another
// implementation; no test vector confirms it.
package csk

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"mbmsd/agent/keys/internal/kdf"
	"mbmsd/agent/mcptt"
)

const (
	// KeySize is the size of a CSK, in octets.
	KeySize = 16
	// MaxSize bounds the XML that Open reads, in octets.
	MaxSize = 64 << 10

	fcConfidentiality = 0x51
	algorithm         = "http://www.w3.org/2009/xmlenc11#aes128-gcm"

	encryptedData = `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">` +
		`<EncryptionMethod Algorithm="` + algorithm + `"/>` +
		`<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>%s</KeyName></KeyInfo>` +
		`<CipherData><CipherValue>%s</CipherValue></CipherData>` +
		`</EncryptedData>`
)

// Key seals and opens one user's XML content. It is safe for concurrent use
// and prints only its ID.
type Key struct {
	id   uint32
	aead cipher.AEAD
}

// New derives the XML key from the CSK with the given ID. The user's MCPTT ID
// must be spelled as the server spells it.
func New(id uint32, key []byte, user mcptt.URI) (*Key, error) {
	if len(key) != KeySize {
		return nil, fmt.Errorf("CSK %08x has %d octets, want %d", id, len(key), KeySize)
	}
	k := &Key{id: id}
	block, err := aes.NewCipher(kdf.Derive(key, fcConfidentiality, []byte(user), k.name()))
	if err == nil {
		k.aead, err = cipher.NewGCMWithRandomNonce(block)
	}
	if err != nil {
		return nil, fmt.Errorf("CSK %08x: %w", id, err)
	}
	return k, nil
}

// ID gives the CSK-ID.
func (k *Key) ID() uint32 { return k.id }

// Format prints the ID under every verb.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "CSK %08x", k.id) }

func (k *Key) name() []byte { return binary.BigEndian.AppendUint32(nil, k.id) }

// Seal gives the EncryptedData element that stands in for some XML content.
func (k *Key) Seal(content []byte) []byte {
	encode := base64.StdEncoding.EncodeToString
	return fmt.Appendf(nil, encryptedData, encode(k.name()), encode(k.aead.Seal(nil, nil, content, nil)))
}

// Open gives the XML content that an EncryptedData element stands in for.
func (k *Key) Open(element []byte) ([]byte, error) {
	content, err := k.open(element)
	if err != nil {
		return nil, fmt.Errorf("open EncryptedData under %v: %w", k, err)
	}
	return content, nil
}

func (k *Key) open(element []byte) ([]byte, error) {
	if len(element) > MaxSize {
		return nil, fmt.Errorf("%d octets, limit %d", len(element), MaxSize)
	}
	var data struct {
		XMLName xml.Name `xml:"EncryptedData"`
		Method  struct {
			Algorithm string `xml:",attr"`
		} `xml:"EncryptionMethod"`
		KeyName string `xml:"KeyInfo>KeyName"`
		Value   string `xml:"CipherData>CipherValue"`
	}
	if err := xml.Unmarshal(element, &data); err != nil {
		return nil, err
	}
	// XML Encryption lets the method and the key name be implied.
	if got := data.Method.Algorithm; got != "" && got != algorithm {
		return nil, fmt.Errorf("algorithm %.80q is not AES-128-GCM", got)
	}
	if name, err := decode(data.KeyName); err != nil || len(name) > 0 && !bytes.Equal(name, k.name()) {
		return nil, fmt.Errorf("KeyName %.40q names another key", data.KeyName)
	}
	sealed, err := decode(data.Value)
	if err != nil {
		return nil, fmt.Errorf("CipherValue: %w", err)
	}
	content, err := k.aead.Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, errors.New("it was altered, or sealed under another key or for another user")
	}
	return content, nil
}

// decode reads an xsd:base64Binary, which may hold white space anywhere.
func decode(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
}
