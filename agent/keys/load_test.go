package keys

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/mcptt"
)

func TestFailedReloadNamesTheCauseAndChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRing(t, period)
	before := r.provision.Load()
	refuse := func(s Settings, phrases ...string) {
		t.Helper()
		if vectors.ExpectError(t, r.Reload(s), phrases...); r.provision.Load() != before {
			t.Fatal("the keys changed")
		}
	}
	for cause, change := range map[string]func(*Settings){
		"0 signers":                 func(s *Settings) { s.Signers = nil },
		"9 CS IDs":                  func(s *Settings) { s.CSIDs = []byte("123456789") },
		"negative":                  func(s *Settings) { s.MaxClockSkew = -1 },
		".xml.gone: no such file":   func(s *Settings) { s.KeySets += ".gone" },
		"not a regular file":        func(s *Settings) { s.Certificate = t.TempDir() },
		"keyprov.xml: it holds key": func(s *Settings) { s.Certificate = s.KeySets },
		`not "sip:x@example.org"`:   func(s *Settings) { s.User = "sip:x@example.org" },
	} {
		s := before.Settings
		change(&s)
		refuse(s, cause)
	}
	good := issue(user, period)[0]
	for cause, change := range map[string]func(*kms.Certificate, *kms.KeySet){
		"init.xml: it is revoked":      func(c *kms.Certificate, _ *kms.KeySet) { c.Revoked = true },
		"init.xml: PubAuthKey":         func(c *kms.Certificate, _ *kms.KeySet) { c.PubAuthKey[9] ^= 1 },
		"PubEncKey in":                 func(c *kms.Certificate, _ *kms.KeySet) { c.PubEncKey[9] ^= 1 },
		"by this KMS":                  func(c *kms.Certificate, _ *kms.KeySet) { *c = newKMS().Certificate() },
		"keyprov.xml: all are revoked": func(_ *kms.Certificate, s *kms.KeySet) { s.Revoked = true },
		"no valid certificate":         func(_ *kms.Certificate, s *kms.KeySet) { s.KMS = "other" },
		"period 1538: UserDecryptKey":  func(_ *kms.Certificate, s *kms.KeySet) { s.Period++ },
		"256 octets":                   func(_ *kms.Certificate, s *kms.KeySet) { s.RSK = s.RSK[1:] },
	} {
		c, set := testKMS.Certificate(), good
		change(&c, &set)
		refuse(settings(t, c, set), cause)
	}
}

func TestKeySetsAreChosenByUser(t *testing.T) {
	t.Parallel()
	s := settings(t, testKMS.Certificate(), append(issue("sip:x@example.org", period), issue(user, period)...)...)
	s.User = "sip:engine7@EXAMPLE.org"
	if _, err := vectors.Must(Load(s)).Open(now, MSCCK, message(delivery(MSCCK))); err != nil {
		t.Error(err)
	}
	s.User = ""
	_, err := Load(s)
	vectors.ExpectError(t, err, "several users")
}

func TestReloadTakesEffectAndKeepsOpenedKeys(t *testing.T) {
	t.Parallel()
	r, d := newRing(t, period), delivery(MSCCK)
	m := message(d)
	k := vectors.Must(r.Open(now, MSCCK, m))

	s := settings(t, testKMS.Certificate(), issue(user, period+1)...)
	s.CSIDs, s.MaxClockSkew = []uint8{3}, 2*kmstest.Month
	if err := r.Reload(s); err != nil {
		t.Fatal(err)
	}
	if again, err := r.Open(now, MSCCK, m); again != k {
		t.Errorf("after its key set went: %v, %v", again, err)
	}
	for purpose, csID := range map[Purpose]uint8{MSCCK: 3, MuSiK: csIDMuSiK} {
		next := delivery(purpose)
		next.Time = now.Add(kmstest.Month)
		expectPacket(t, vectors.Must(r.Open(now, purpose, message(next))), packet(next.Key, csID), nil)
	}

	s.Signers = []mcptt.URI{"sip:x@example.org"}
	if err := r.Reload(s); err != nil {
		t.Fatal(err)
	}
	_, err := r.Open(now, MSCCK, m)
	vectors.ExpectError(t, err, "no longer a configured signer")
	expectPacket(t, k, packet(d.Key, 7), nil)
}

func TestSignerOfAnotherKMS(t *testing.T) {
	t.Parallel()
	foreign := vectors.Must(kmstest.New("kms.example.net", time.Hour))
	external := foreign.Certificate()
	external.External, external.ValidTo = true, now
	s := settings(t, testKMS.Certificate(), issue(user, period)...)
	_, element, _ := strings.Cut(string(vectors.Must(kms.Reply{}.MarshalInit(external))), `<KmsInit Version="1.0.0">`)
	home, _, _ := strings.Cut(string(vectors.Must(os.ReadFile(s.Certificate))), "</KmsInit>")
	if err := os.WriteFile(s.Certificate, []byte(home+element), 0o600); err != nil {
		t.Fatal(err)
	}
	r, d := vectors.Must(Load(s)), delivery(MSCCK)
	d.Edit = encryptedAs(message(d))
	expectPacket(t, vectors.Must(r.Open(now, MSCCK, vectors.Must(foreign.Message(d)))), packet(d.Key, 7), nil)

	d.Time = now.Add(time.Second)
	_, err := r.Open(now, MSCCK, vectors.Must(foreign.Message(d)))
	vectors.ExpectError(t, err, `"kms.example.net" ran out`)
}

// encryptedAs gives a message the responder and SAKKE data of another.
func encryptedAs(other []byte) func(*mikey.Message) {
	from := vectors.Must(mikey.Parse(other))
	return func(m *mikey.Message) { m.Responder, m.Encapsulated = from.Responder, from.Encapsulated }
}

func TestStatus(t *testing.T) {
	t.Parallel()
	start := func(n uint64) time.Time { return testKMS.Start(period + n) }
	c := testKMS.Certificate()
	c.ValidTo = start(3).Add(20 * 24 * time.Hour)
	r := vectors.Must(Load(settings(t, c, issue(user, period+3, period, period+1)...)))
	for _, want := range []struct {
		at, until time.Time
		usable    bool
		warning   string
	}{
		{time.Unix(0, 0), start(2), false, "clock is not set"},
		{start(0).Add(-1), start(2), false, "no key set"},
		{start(0), start(2), true, ""},
		{start(2).Add(-ExpiryWarning - 1), start(2), true, ""},
		{start(2).Add(-ExpiryWarning), start(2), true, "run out on " + formatTime(start(2))},
		{start(2), c.ValidTo, false, "no key set"},
		{start(3), c.ValidTo, true, ""},
		{c.ValidTo, c.ValidTo, false, "keys ran out"},
		{start(9), c.ValidTo, false, "certificate"},
	} {
		got := r.Status(want.at)
		warned := slices.ContainsFunc(got.Warnings, func(w string) bool { return strings.Contains(w, want.warning) })
		if got.KeySets != 3 || !got.ValidUntil.Equal(want.until) || got.Usable != want.usable ||
			(got.Reason == "") != want.usable || warned != (want.warning != "") {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}
