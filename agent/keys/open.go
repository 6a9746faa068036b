package keys

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/mcptt"
)

const (
	// maxWarm is how many key sets keep their tables: the two that are in use
	// around a change of period (RFC 6509 3.3).
	maxWarm = 2
	// csIDMuSiK is the crypto session of SRTCP under a MuSiK (TS 33.180 E.1.3).
	csIDMuSiK = 7
)

// Open authenticates a binary I_MESSAGE and gives the key in it. An error
// leaves the Ring as it was, and holds nothing secret or unquoted.
//
// A message that is remembered gives the same *Key whatever its age, since an
// announcement update repeats the first (TS 24.379 14.2.2.3). Another message
// with the same key, ID and RAND gives a Key that shares its replay state. A
// Key is remembered while the caller holds it, and so are the RecentKeys last.
func (r *Ring) Open(now time.Time, purpose Purpose, message []byte) (*Key, error) {
	return r.open(purpose, message, func(p *provision, issued time.Time) error { return p.checkFresh(now, issued) })
}

// Reopen is Open without regard to the clock, for a message that Open accepted
// before a restart. Never give it one from the network.
func (r *Ring) Reopen(purpose Purpose, message []byte) (*Key, error) {
	return r.open(purpose, message, func(*provision, time.Time) error { return nil })
}

func (r *Ring) open(purpose Purpose, data []byte, checkTime func(*provision, time.Time) error) (key *Key, err error) {
	m, err := mikey.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("open %v: %w", purpose, err)
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("open %v %08x: %w", purpose, m.KeyID, err)
		}
	}()
	if got := mikey.PurposeOf(m.KeyID); got != purpose {
		return nil, fmt.Errorf("its ID is that of a %v", got)
	}
	p, digest := r.provision.Load(), sha256.Sum256(data)
	if key = r.opened.find(func(k *Key) bool { return k.message == digest }); key != nil {
		if !slices.Contains(p.Signers, key.signer) {
			return nil, fmt.Errorf("%q is no longer a configured signer", key.signer)
		}
		return r.opened.keep(key), nil
	}
	if err := checkTime(p, m.Time); err != nil {
		return nil, err
	}
	if key, err = r.openNew(p, m); err != nil {
		return nil, err
	}
	key.message = digest
	return r.opened.keep(key), nil
}

// openNew verifies first (RFC 6509 2.2.2): that is by far the cheaper half, and
// the secret key then only ever meets data from a trusted signer.
func (r *Ring) openNew(p *provision, m *mikey.Message) (*Key, error) {
	signer, err := p.verify(m)
	if err != nil {
		return nil, err
	}
	if err := m.CheckPolicy(); err != nil {
		return nil, err
	}
	set, err := p.keySetFor(m)
	if err != nil {
		return nil, err
	}
	// SAKKE is deterministic, so a key that was only signed again needs no decapsulation.
	uid := p.home.UID(string(set.user), set.period)
	envelope := sha256.Sum256(slices.Concat(p.home.PubEncKey, uid[:], m.Encapsulated))
	var secret [sakke.SecretSize]byte
	if known := r.opened.find(func(k *Key) bool { return k.envelope == envelope }); known != nil {
		secret = known.secret()
	} else if secret, err = p.decapsulate(set, m.Encapsulated); err != nil {
		return nil, err
	}
	key, err := newKey(m, secret, p.csIDs(m))
	if err != nil {
		return nil, err
	}
	key.signer, key.envelope = signer, envelope
	return key, nil
}

func (p *provision) checkFresh(now, issued time.Time) error {
	if p.MaxClockSkew == 0 {
		return nil
	}
	if err := checkClock(now); err != nil {
		return err
	}
	if now.Sub(issued).Abs() > p.MaxClockSkew {
		return fmt.Errorf("it is dated %s and this device's clock reads %s, more than %v apart",
			formatTime(issued), formatTime(now), p.MaxClockSkew)
	}
	return nil
}

// verify gives the configured signer that signed the message.
func (p *provision) verify(m *mikey.Message) (mcptt.URI, error) {
	a := p.authority(cmp.Or(m.Initiator.KMS, p.home.KMS))
	if a == nil {
		return "", fmt.Errorf("there is no certificate for its signer's KMS %.100q", m.Initiator.KMS)
	}
	if err := a.checkValid(m.Time); err != nil {
		return "", err
	}
	for _, signer := range p.Signers {
		uid := a.UID(string(signer), a.PeriodAt(m.Time))
		if names(m.Initiator, uid, m.Initiator.URI == string(signer)) {
			if err := a.verifier.Verify(uid[:], m.Signed, m.Signature); err != nil {
				return "", fmt.Errorf("from %q: %w", signer, err)
			}
			return signer, nil
		}
	}
	return "", fmt.Errorf("it is from %s, which is not a configured signer", describe(m.Initiator))
}

// keySetFor chooses by the message's time, not by ours.
func (p *provision) keySetFor(m *mikey.Message) (*keySet, error) {
	if uri := m.Responder.KMS; uri != "" && uri != p.home.KMS {
		return nil, fmt.Errorf("it is for a user of KMS %.100q, not of %q", uri, p.home.KMS)
	}
	if err := p.home.checkValid(m.Time); err != nil {
		return nil, err
	}
	period := p.home.PeriodAt(m.Time)
	err := fmt.Errorf("there is no key set for its time, %s (key period %d)", formatTime(m.Time), period)
	for _, set := range p.sets {
		if set.period != period {
			continue
		}
		if names(m.Responder, p.home.UID(string(set.user), period), set.user.Same(mcptt.URI(m.Responder.URI))) {
			return set, nil
		}
		err = fmt.Errorf("it is for %s, not for %q", describe(m.Responder), set.user)
	}
	return nil, err
}

// names reports whether each identifier that a party bears is the expected
// one. Some senders put a hidden identity's UID where the URI belongs.
func names(party mikey.Party, uid mikey.UID, sameURI bool) bool {
	raw := string(uid[:])
	return (party.UID == "" || party.UID == raw) && (party.URI == "" || party.URI == raw || sameURI)
}

func describe(party mikey.Party) string {
	if party.UID != "" {
		return fmt.Sprintf("the hidden identity %.32x", party.UID)
	}
	return fmt.Sprintf("%+.100q", party.URI)
}

func (p *provision) decapsulate(set *keySet, data []byte) ([sakke.SecretSize]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.warm = moveToFront(p.warm, set); len(p.warm) > maxWarm {
		p.warm[maxWarm].receiver.DropTables()
		p.warm = p.warm[:maxWarm]
	}
	return set.receiver.Decapsulate(data)
}

// csIDs gives the crypto sessions that the key's packets may belong to.
func (p *provision) csIDs(m *mikey.Message) []uint8 {
	switch {
	case len(m.CSIDs) > 0:
		return m.CSIDs
	case mikey.PurposeOf(m.KeyID) == MuSiK:
		return append([]uint8{csIDMuSiK}, p.CSIDs...)
	}
	return p.CSIDs
}

func (a *authority) checkValid(t time.Time) error {
	switch {
	case t.Before(a.ValidFrom):
		return fmt.Errorf("the certificate of KMS %q is not valid before %s", a.KMS, formatTime(a.ValidFrom))
	case !a.ValidTo.IsZero() && t.After(a.ValidTo):
		return fmt.Errorf("the certificate of KMS %q ran out on %s", a.KMS, formatTime(a.ValidTo))
	}
	return nil
}
