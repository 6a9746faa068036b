// Package keys turns the MIKEY-SAKKE messages that a server sends into keys
// that open subchannel control and floor packets (TS 24.379 14.3.2 f, 14.3.4).
//
// Load, Reload, Open and Reopen compute for tens of milliseconds or more, so
// call them away from anything urgent. No other method waits for them.
package keys

import (
	"errors"
	"sync/atomic"
	"time"

	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/mcptt"
)

// Purpose says what a key is for.
type Purpose = mikey.Purpose

// The keys that protect an MBMS subchannel.
const (
	MSCCK = mikey.MSCCK // subchannel control
	MuSiK = mikey.MuSiK // floor control
)

// DefaultMaxClockSkew is within the minutes to hours of RFC 3830 5.4.
const DefaultMaxClockSkew = time.Hour

// DefaultCSIDs gives the crypto session IDs that an MSCCK is likely to use.
func DefaultCSIDs() []uint8 { return []uint8{7, 6, 0} }

// ErrClockNotSet means that a new message cannot be told from an old one.
var ErrClockNotSet = errors.New("this device's clock is not set")

// Settings say where the keys are and whom to trust.
type Settings struct {
	Certificate string // path of the KMS's KmsInit or KmsCertCache response
	KeySets     string // path of its KmsKeyProv response

	// User selects the key sets. If empty, the file must name one user only.
	User mcptt.URI
	// Signers may send keys. Each must be spelled exactly as the KMS knows it.
	Signers []mcptt.URI
	// MaxClockSkew bounds how far a new message's time may be from ours, either
	// way. Zero turns the check off; DefaultMaxClockSkew is the usual value.
	MaxClockSkew time.Duration
	// CSIDs are tried for a message that names none. Empty means DefaultCSIDs.
	CSIDs []uint8
}

// Ring holds a user's provisioned keys and remembers the keys opened with
// them. It is safe for concurrent use.
type Ring struct {
	provision atomic.Pointer[provision]
	opened    memory
}

// Load reads and validates the KMS's documents.
func Load(s Settings) (*Ring, error) {
	r := new(Ring)
	if err := r.Reload(s); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload replaces the settings and provisioned keys, or on error changes
// nothing. Keys already opened keep working, with their replay state.
func (r *Ring) Reload(s Settings) error {
	p, err := load(s)
	if err != nil {
		return err
	}
	r.provision.Store(p)
	return nil
}
