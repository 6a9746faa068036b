package kmstest

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"mbmsd/agent/keys/eccsi"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
)

// Key is an MSCCK or MuSiK as its sender holds it. One Key can go to many users.
type Key struct {
	ID     uint32
	Secret [sakke.SecretSize]byte
	Rand   [16]byte
}

// NewKey makes a random key whose ID bears the purpose tag.
func NewKey(purpose mikey.Purpose) Key {
	var k Key
	var id [4]byte
	rand.Read(id[:])
	rand.Read(k.Secret[:])
	rand.Read(k.Rand[:])
	k.ID = uint32(purpose)<<28 | binary.BigEndian.Uint32(id[:])>>4
	return k
}

func (k Key) message() *mikey.Message {
	return &mikey.Message{KeyID: k.ID, PRF: mikey.HMACSHA256, Rand: k.Rand[:]}
}

// Protector seals RTCP packets under the key; 7 is the usual CS ID. Keep one
// for the life of the key: a second starts its indexes again, as a replay would.
func (k Key) Protector(csID uint8) (*srtcp.Sender, error) {
	master := srtcp.Master{CSID: csID}
	master.Key, master.Salt = k.message().Master(k.Secret[:], csID)
	return srtcp.NewSender(k.ID, master)
}

// Delivery describes an I_MESSAGE between two users of one KMS.
type Delivery struct {
	Key      Key
	From, To mcptt.URI
	Time     time.Time
	Hidden   bool    // send UIDs in place of URIs
	CSIDs    []uint8 // the CS ID map; usually empty
	Revoked  bool    // a MuSiK's status turns protection off

	// Edit, if set, changes the message just before it is signed.
	Edit func(*mikey.Message)
}

// Message makes a signed, binary I_MESSAGE. A MuSiK's has key parameters.
func (k *KMS) Message(d Delivery) ([]byte, error) {
	m := d.Key.message()
	m.Time, m.CSIDs = d.Time, d.CSIDs
	var from, to mikey.UID
	m.Initiator, from = k.party(d.From, d)
	m.Responder, to = k.party(d.To, d)

	var err error
	if m.Encapsulated, err = k.encryption.Public().Encapsulate(to[:], d.Key.Secret); err != nil {
		return nil, err
	}
	if mikey.PurposeOf(m.KeyID) == mikey.MuSiK {
		if err := m.SealKeyParameters(d.Key.Secret[:], mikey.KeyParameters{Active: !d.Revoked}); err != nil {
			return nil, err
		}
	}
	if d.Edit != nil {
		d.Edit(m)
	}
	return m.Marshal(func(signed []byte) ([]byte, error) { return k.sign(from, signed) })
}

func (k *KMS) party(uri mcptt.URI, d Delivery) (mikey.Party, mikey.UID) {
	uid := k.UID(string(uri), k.PeriodAt(d.Time))
	if d.Hidden {
		return mikey.Party{UID: string(uid[:]), KMS: k.KMS}, uid
	}
	return mikey.Party{URI: string(uri), KMS: k.KMS}, uid
}

func (k *KMS) sign(uid mikey.UID, signed []byte) ([]byte, error) {
	ssk, pvt, err := k.signing.Issue(rand.Reader, uid[:])
	if err != nil {
		return nil, err
	}
	signer, err := eccsi.NewSigner(k.signing.Public(), uid[:], ssk, pvt)
	if err != nil {
		return nil, err
	}
	return signer.Sign(rand.Reader, signed)
}
