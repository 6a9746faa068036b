// Package kmstest is a key management server and a key sender for tests and
// the lab. It keeps its master secrets in clear, and the daemon never links it.
package kmstest

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"mbmsd/agent/keys/eccsi"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/mcptt"
)

// Month is a usual key period.
const Month = 30 * 24 * time.Hour

// KMS issues keys. It is safe for concurrent use.
type KMS struct {
	mikey.Domain
	signing    *eccsi.MasterKey
	encryption *sakke.MasterKey
}

// New makes a KMS with fresh master secrets. Its URI is usually a host name.
func New(uri string, period time.Duration) (*KMS, error) {
	if period < time.Second || period > math.MaxUint32*time.Second {
		return nil, fmt.Errorf("make KMS: key period %v is not from a second to 136 years", period)
	}
	signing, errSigning := eccsi.GenerateMasterKey(rand.Reader)
	encryption, errEncryption := sakke.GenerateMasterKey(rand.Reader)
	if err := errors.Join(errSigning, errEncryption); err != nil {
		return nil, fmt.Errorf("make KMS: %w", err)
	}
	return &KMS{mikey.Domain{KMS: uri, Period: uint32(period / time.Second)}, signing, encryption}, nil
}

type saved struct {
	mikey.Domain
	Signing, Encryption []byte
}

// Save writes the master secrets to a file that only its owner can read.
func (k *KMS) Save(path string) error {
	data, err := json.Marshal(saved{k.Domain, k.signing.Bytes(), k.encryption.Bytes()})
	if err != nil {
		return fmt.Errorf("save KMS: %w", err)
	}
	return writePrivate(path, data)
}

// Load reads what Save wrote.
func Load(path string) (*KMS, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("load KMS: %w", err)
	}
	var s saved
	if json.Unmarshal(data, &s) != nil || s.Period == 0 {
		return nil, fmt.Errorf("load KMS %s: not a saved test KMS", path)
	}
	signing, errSigning := eccsi.ParseMasterKey(s.Signing)
	encryption, errEncryption := sakke.ParseMasterKey(s.Encryption)
	if err := errors.Join(errSigning, errEncryption); err != nil {
		return nil, fmt.Errorf("load KMS %s: %w", path, err)
	}
	return &KMS{s.Domain, signing, encryption}, nil
}

// Certificate gives the public keys.
func (k *KMS) Certificate() kms.Certificate {
	return kms.Certificate{Domain: k.Domain, PubEncKey: k.encryption.Public().Bytes(), PubAuthKey: k.signing.Public().Bytes()}
}

// Issue gives a user's keys for one period; PeriodAt gives the number.
func (k *KMS) Issue(user mcptt.URI, period uint64) (kms.KeySet, error) {
	uid := k.UID(string(user), period)
	rsk, errRSK := k.encryption.Issue(uid[:])
	ssk, pvt, errSSK := k.signing.Issue(rand.Reader, uid[:])
	return kms.KeySet{
		KMS: k.KMS, User: string(user), UserID: hex.EncodeToString(uid[:]), Period: period,
		RSK: rsk, SSK: ssk, PVT: pvt,
	}, errors.Join(errRSK, errSSK)
}

// Files are the paths of a user's provisioning documents.
type Files struct{ Certificate, KeySets string }

// WriteFiles writes kms-init.xml and kms-keyprov.xml in dir, which must exist,
// with a key set for every period from the one holding from to the one holding to.
func (k *KMS) WriteFiles(dir string, user mcptt.URI, from, to time.Time) (Files, error) {
	first, last := k.PeriodAt(from), k.PeriodAt(to)
	if last < first || last-first >= kms.MaxKeySets {
		return Files{}, fmt.Errorf("issue keys for periods %d to %d: want 1 to %d periods", first, last, kms.MaxKeySets)
	}
	var sets []kms.KeySet
	for period := first; period <= last; period++ {
		set, err := k.Issue(user, period)
		if err != nil {
			return Files{}, err
		}
		sets = append(sets, set)
	}
	return Write(dir, from, k.Certificate(), sets...)
}

// Write is WriteFiles for documents that the caller has put together, dated now.
func Write(dir string, now time.Time, certificate kms.Certificate, sets ...kms.KeySet) (Files, error) {
	reply := kms.Reply{KMS: certificate.KMS, Time: now}
	if len(sets) > 0 {
		reply.User = sets[0].User
	}
	initXML, errInit := reply.MarshalInit(certificate)
	keyProvXML, errKeyProv := reply.MarshalKeyProv(sets...)
	if err := errors.Join(errInit, errKeyProv); err != nil {
		return Files{}, err
	}
	files := Files{filepath.Join(dir, "kms-init.xml"), filepath.Join(dir, "kms-keyprov.xml")}
	return files, errors.Join(writePrivate(files.Certificate, initXML), writePrivate(files.KeySets, keyProvXML))
}

// writePrivate replaces a file in one step, so that a reload never reads half of it.
func writePrivate(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".kms-*")
	if err == nil {
		defer os.Remove(f.Name())
		_, err = f.Write(data)
		err = errors.Join(err, f.Close())
	}
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return nil
}
