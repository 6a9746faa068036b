package keys

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sort"
	"sync"

	"mbmsd/agent/keys/eccsi"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/sakke"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/text"
)

// Limits on the lists in Settings.
const (
	MaxSigners = 64
	MaxCSIDs   = 8
)

// provision is the outcome of one Load or Reload.
type provision struct {
	Settings
	authorities []*authority
	home        *authority // the KMS that issued the key sets
	sets        []*keySet  // by period

	mu   sync.Mutex
	warm []*keySet // the sets that may hold tables, last used first
}

// authority is a KMS whose certificate is not revoked.
type authority struct {
	kms.Certificate
	verifier *eccsi.PublicKey
}

// keySet is the validated receiving key for one key period.
type keySet struct {
	user     mcptt.URI
	period   uint64
	receiver *sakke.Receiver
}

func load(s Settings) (*provision, error) {
	s.Signers, s.CSIDs = slices.Clone(s.Signers), slices.Clone(s.CSIDs)
	if len(s.CSIDs) == 0 {
		s.CSIDs = DefaultCSIDs()
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("load keys: %w", err)
	}
	p := &provision{Settings: s}
	if err := p.loadCertificates(); err != nil {
		return nil, fmt.Errorf("load KMS certificate %s: %w", s.Certificate, err)
	}
	if err := p.loadKeySets(); err != nil {
		return nil, fmt.Errorf("load key sets %s: %w", s.KeySets, err)
	}
	return p, nil
}

func (s Settings) check() error {
	switch {
	case len(s.Signers) == 0 || len(s.Signers) > MaxSigners:
		return fmt.Errorf("%d signers are configured, want 1 to %d", len(s.Signers), MaxSigners)
	case len(s.CSIDs) > MaxCSIDs:
		return fmt.Errorf("%d CS IDs are configured, limit %d", len(s.CSIDs), MaxCSIDs)
	case s.MaxClockSkew < 0:
		return fmt.Errorf("the clock skew %v is negative", s.MaxClockSkew)
	}
	return nil
}

func readDocument[T any](path string, parse func([]byte) (T, error)) (none T, err error) {
	// Opening a FIFO would wait for a writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return none, errors.New("not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return none, errors.Unwrap(err) // the caller names the file
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, text.MaxXMLSize+1))
	if err != nil {
		return none, err
	}
	if len(data) > text.MaxXMLSize {
		return none, fmt.Errorf("larger than %d octets", text.MaxXMLSize)
	}
	return parse(data)
}

func (p *provision) loadCertificates() error {
	certificates, err := readDocument(p.Certificate, kms.ParseCertificates)
	if err != nil {
		return err
	}
	for _, c := range certificates {
		if c.Revoked {
			continue
		}
		if p.authority(c.KMS) != nil {
			return fmt.Errorf("KMS %q has two certificates", c.KMS)
		}
		verifier, err := eccsi.ParsePublicKey(c.PubAuthKey)
		if err != nil {
			return fmt.Errorf("PubAuthKey of %q: %w", c.KMS, err)
		}
		p.authorities = append(p.authorities, &authority{c, verifier})
	}
	if len(p.authorities) == 0 {
		return errors.New("it is revoked")
	}
	return nil
}

func (p *provision) authority(uri string) *authority {
	for _, a := range p.authorities {
		if a.KMS == uri {
			return a
		}
	}
	return nil
}

func (p *provision) loadKeySets() error {
	sets, err := readDocument(p.KeySets, kms.ParseKeySets)
	if err != nil {
		return err
	}
	if sets, err = selectKeySets(sets, p.User); err != nil {
		return err
	}
	p.home = p.authority(sets[0].KMS)
	if p.home == nil {
		return fmt.Errorf("they are from KMS %q, which has no valid certificate in %s", sets[0].KMS, p.Certificate)
	}
	public, err := sakke.ParsePublicKey(p.home.PubEncKey)
	if err != nil {
		return fmt.Errorf("PubEncKey in %s: %w", p.Certificate, err)
	}
	for _, s := range sets {
		uid := p.home.UID(s.User, s.Period) // UserID is not used: vendors encode it differently
		receiver, err := sakke.NewReceiver(public, uid[:], s.RSK)
		if err != nil {
			return fmt.Errorf("%v: UserDecryptKey: %w", s, err)
		}
		p.sets = append(p.sets, &keySet{mcptt.URI(s.User), s.Period, receiver})
	}
	return nil
}

// selectKeySets gives the user's unrevoked sets, by period. There is at least one.
func selectKeySets(all []kms.KeySet, user mcptt.URI) ([]kms.KeySet, error) {
	wanted := cmp.Or(user, mcptt.URI(all[0].User))
	sets := slices.DeleteFunc(slices.Clone(all), func(s kms.KeySet) bool { return !wanted.Same(mcptt.URI(s.User)) })
	switch {
	case len(sets) == 0:
		return nil, fmt.Errorf("they are for %q, not %q", all[0].User, user)
	case user == "" && len(sets) < len(all):
		return nil, errors.New("they are for several users, and none is configured")
	}
	if sets = slices.DeleteFunc(sets, func(s kms.KeySet) bool { return s.Revoked }); len(sets) == 0 {
		return nil, errors.New("all are revoked")
	}
	for _, s := range sets {
		if s.KMS != sets[0].KMS {
			return nil, fmt.Errorf("they are from both KMS %q and %q", sets[0].KMS, s.KMS)
		}
	}
	sort.SliceStable(sets, func(i, j int) bool { return sets[i].Period < sets[j].Period })
	return sets, nil
}
