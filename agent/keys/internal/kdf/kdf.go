// Package kdf is the generic 3GPP key derivation function, as TS 33.180
// annex F uses it.
package kdf

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
)

// KeySize is the size of a derived key, in octets.
const KeySize = 16

// Input gives FC ‖ P0 ‖ L0 ‖ P1 ‖ L1 ‖ ..., where each length follows its
// parameter. A parameter must be shorter than 64 KiB.
func Input(fc byte, parameters ...[]byte) []byte {
	s := []byte{fc}
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// Derive gives the 128 least significant bits of the function's output.
func Derive(key []byte, fc byte, parameters ...[]byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(Input(fc, parameters...))
	return mac.Sum(nil)[sha256.Size-KeySize:]
}
