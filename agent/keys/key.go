package keys

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sort"
	"time"

	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
)

type digest = [sha256.Size]byte

// Key is an MSCCK or MuSiK. It is safe for concurrent use, and prints, logs and
// marshals as its purpose and ID alone.
type Key struct {
	issued   time.Time
	signer   mcptt.URI
	protects bool
	receiver *srtcp.Receiver
	secret   func() [sakke.SecretSize]byte // out of reach of printers that use reflection

	// What the Ring knows it again by.
	message  digest // the whole I_MESSAGE
	envelope digest // the SAKKE data, and the key it is encrypted to
	stream   digest // all that the packet keys derive from
}

func newKey(m *mikey.Message, secret [sakke.SecretSize]byte, csIDs []uint8) (*Key, error) {
	k := &Key{issued: m.Time, protects: true, secret: func() [sakke.SecretSize]byte { return secret }}
	// Only a MuSiK's procedure reads the status, and there it is required.
	if mikey.PurposeOf(m.KeyID) == MuSiK {
		parameters, err := m.OpenKeyParameters(secret[:])
		if err != nil {
			return nil, fmt.Errorf("its status is unknown: %w", err)
		}
		k.protects = parameters.Active
	}

	var masters []srtcp.Master
	for _, id := range distinct(csIDs) {
		master := srtcp.Master{CSID: id}
		master.Key, master.Salt = m.Master(secret[:], id)
		masters = append(masters, master)
	}
	var err error
	if k.receiver, err = srtcp.NewReceiver(m.KeyID, masters...); err != nil {
		return nil, err
	}
	header := binary.BigEndian.AppendUint32([]byte{byte(m.PRF), byte(len(m.CSIDs))}, m.KeyID)
	k.stream = sha256.Sum256(slices.Concat(header, secret[:], m.CSIDs, m.Rand))
	return k, nil
}

func distinct(ids []uint8) []uint8 {
	ids = append([]uint8(nil), ids...)
	sort.Slice(ids, func(i, j int) bool { return ids[i] < ids[j] })
	return slices.Compact(ids)
}

// ID gives the key's ID, which its packets carry as their MKI.
func (k *Key) ID() uint32 { return k.receiver.ID() }

// Issued gives the signed time of the message that brought the key.
func (k *Key) Issued() time.Time { return k.issued }

// Signer gives the configured signer that sent the key.
func (k *Key) Signer() mcptt.URI { return k.signer }

// Protects reports whether the key is to be installed. It is false only for a
// MuSiK whose status turns protection off for its groups.
func (k *Key) Protects() bool { return k.protects }

// CSID gives the crypto session ID in use, or false until a packet has settled it.
func (k *Key) CSID() (uint8, bool) { return k.receiver.CSID() }

// Open is [srtcp.Receiver.Open]. Its errors are srtcp.ErrForged and srtcp.ErrReplayed.
func (k *Key) Open(dst, packet []byte) ([]byte, error) { return k.receiver.Open(dst, packet) }

func (k Key) String() string {
	if k.receiver == nil {
		return "no key"
	}
	return fmt.Sprintf("%v %08x", mikey.PurposeOf(k.ID()), k.ID())
}

// Format prints String under every verb.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.String()) }

// MarshalText gives String, for JSON and structured logs.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }
