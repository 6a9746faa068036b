package pf

import (
	"cmp"
	"context"
	"errors"
	"time"

	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
)

const (
	cryptoSession = 7 // the CS ID of a MuSiK, and our guess for an MSCCK
	// wrapLife is how long one I_MESSAGE is repeated before its time stamp is renewed.
	wrapLife = 30 * time.Second
)

type keys struct {
	mscck        *key
	defaultMuSiK *key
	musiks       map[mcptt.URI]*key
}

type key struct {
	kmstest.Key
	sender *srtcp.Sender
}

type wrappedKey struct {
	key     *key
	at      time.Time
	message []byte
}

func newKey(purpose mikey.Purpose) (k *key, err error) {
	k = &key{Key: kmstest.NewKey(purpose)}
	k.sender, err = k.Protector(cryptoSession)
	return k, err
}

// seal leaves the packet in clear if there is no key.
func (k *key) seal(packet []byte) ([]byte, error) {
	if k == nil {
		return packet, nil
	}
	return k.sender.Seal(packet)
}

func (k *keys) musikOf(group mcptt.URI) *key {
	return cmp.Or(k.musiks[group.Canonical()], k.defaultMuSiK)
}

// Rekey protects subchannel control with a new MSCCK, which clients learn from
// the next announcement. Without a KMS it does nothing.
func (f *Function) Rekey() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.options.KMS != nil {
		f.keys.mscck, err = newKey(mikey.MSCCK)
	}
	return err
}

func (f *Function) wrap(k *key, c *client) ([]byte, error) {
	return f.options.KMS.Message(kmstest.Delivery{Key: k.Key, From: f.options.Identity, To: c.ID, Time: time.Now()})
}

func (f *Function) wrapMSCCK(c *client) ([]byte, error) {
	if k := f.keys.mscck; k != nil && (k != c.wrapped.key || time.Since(c.wrapped.at) > wrapLife) {
		message, err := f.wrap(k, c)
		if err != nil {
			return nil, err
		}
		c.wrapped = wrappedKey{k, time.Now(), message}
	}
	return c.wrapped.message, nil
}

// DownloadMuSiK protects the broadcast floor control of some groups with a new
// key; with no groups, that of all that have no key of their own. A client gets
// those floor messages by unicast until it has accepted the key.
func (f *Function) DownloadMuSiK(ctx context.Context, groups ...mcptt.URI) error {
	if f.options.KMS == nil {
		return errors.New("download a MuSiK: the server has no KMS")
	}
	k, err := newKey(mikey.MuSiK)
	if err != nil {
		return err
	}
	f.useMuSiK(k, groups)
	body := usage.MuSiKDownload{Explicit: len(groups) > 0, Groups: groups}.Marshal()
	return f.sendToAll(ctx, "MuSiK download", func(c *client) ([]multipart.Part, error) {
		message, err := f.wrap(k, c)
		return []multipart.Part{{Type: usage.ContentType, Body: body}, {Type: "application/mikey", Body: message}}, err
	}, func(c *client) { c.musiks[k.ID] = true })
}

func (f *Function) useMuSiK(k *key, groups []mcptt.URI) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.say("protects broadcast floor control with MuSiK %08X", k.ID)
	if len(groups) == 0 {
		f.keys.defaultMuSiK = k
	}
	if f.keys.musiks == nil {
		f.keys.musiks = map[mcptt.URI]*key{}
	}
	for _, group := range groups {
		f.keys.musiks[group.Canonical()] = k
	}
}
