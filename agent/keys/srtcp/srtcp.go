// Package srtcp opens and seals RTCP packets under AEAD_AES_128_GCM with a
// four-octet master key identifier (RFC 3711, RFC 7714).
package srtcp

import (
	"encoding/binary"
	"fmt"
	"sync"

	"github.com/pion/srtp/v3"
)

const (
	// Overhead is what protection adds to a packet: the tag, the index and the MKI.
	Overhead = tagSize + indexSize + mkiSize

	headerSize = 8
	tagSize    = 16
	indexSize  = 4
	mkiSize    = 4
	maxIndex   = 1<<31 - 1
)

// Master is the master key and salt of one crypto session.
type Master struct {
	CSID uint8 // the crypto session ID they were derived for
	Key  [16]byte
	Salt [12]byte
}

// Format prints the CS ID under every verb.
func (m Master) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "master key for CS ID %d", m.CSID) }

func (m *Master) newContext(id uint32) (*srtp.Context, error) {
	context, err := srtp.CreateContext(m.Key[:], m.Salt[:], srtp.ProtectionProfileAeadAes128Gcm,
		srtp.MasterKeyIndicator(binary.BigEndian.AppendUint32(nil, id)))
	if err != nil {
		return nil, fmt.Errorf("set up SRTCP key %08x: %w", id, err)
	}
	return context, nil
}

// MKI gives the ID of the key that a packet claims to be under. It reports
// false for a packet too short to be protected.
func MKI(packet []byte) (uint32, bool) {
	if len(packet) < headerSize+Overhead {
		return 0, false
	}
	return binary.BigEndian.Uint32(packet[len(packet)-mkiSize:]), true
}

// Sender seals packets under one key. It is safe for concurrent use. Two
// Senders must never share a key and an SSRC, as their nonces would repeat.
type Sender struct {
	mu      sync.Mutex
	context *srtp.Context
}

// NewSender makes a Sender whose packets carry id as their MKI.
func NewSender(id uint32, master Master) (*Sender, error) {
	context, err := master.newContext(id)
	if err != nil {
		return nil, err
	}
	return &Sender{context: context}, nil
}

// Seal encrypts an RTCP packet under the next index of its SSRC.
func (s *Sender) Seal(packet []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sealed, err := s.context.EncryptRTCP(nil, packet, nil)
	if err != nil {
		return nil, fmt.Errorf("seal RTCP packet: %w", err)
	}
	return sealed, nil
}
