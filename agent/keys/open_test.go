package keys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kms"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/keys/mikey"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
)

const (
	server mcptt.URI = "sip:mbms@example.org"
	user   mcptt.URI = "sip:engine7@example.org"
	period           = 1537 // of 30 days; it begins in March 2026
)

var (
	newKMS  = func() *kmstest.KMS { return vectors.Must(kmstest.New("kms.example.org", kmstest.Month)) }
	testKMS = newKMS()
	now     = testKMS.Start(period).Add(kmstest.Month / 2)
	rtcp    = []byte("\x80\xcc\x00\x03SSRCMCMCbody")
)

func issue(uri mcptt.URI, periods ...uint64) (sets []kms.KeySet) {
	for _, p := range periods {
		sets = append(sets, vectors.Must(testKMS.Issue(uri, p)))
	}
	return sets
}

func settings(t testing.TB, c kms.Certificate, sets ...kms.KeySet) Settings {
	files := vectors.Must(kmstest.Write(t.TempDir(), now, c, sets...))
	return Settings{
		Certificate: files.Certificate, KeySets: files.KeySets,
		User: user, Signers: []mcptt.URI{"sip:spare@example.org", server}, MaxClockSkew: DefaultMaxClockSkew,
	}
}

func newRing(t testing.TB, periods ...uint64) *Ring {
	return vectors.Must(Load(settings(t, testKMS.Certificate(), issue(user, periods...)...)))
}

func delivery(purpose Purpose) kmstest.Delivery {
	return kmstest.Delivery{Key: kmstest.NewKey(purpose), From: server, To: user, Time: now}
}

func message(d kmstest.Delivery) []byte { return vectors.Must(testKMS.Message(d)) }

func packet(k kmstest.Key, csID uint8) []byte {
	return vectors.Must(vectors.Must(k.Protector(csID)).Seal(rtcp))
}

func expectPacket(t *testing.T, k *Key, packet []byte, want error) {
	t.Helper()
	if got, err := k.Open(nil, packet); !errors.Is(err, want) || err == nil && !bytes.Equal(got, rtcp) {
		t.Errorf("packet under %v: %x, %v; want error %v", k, got, err, want)
	}
}

func TestOpenGivesAWorkingKey(t *testing.T) {
	t.Parallel()
	r := newRing(t, period)
	for name, c := range map[string]struct {
		purpose Purpose
		csID    uint8
		change  func(*kmstest.Delivery)
	}{
		"clear":         {MSCCK, 7, func(*kmstest.Delivery) {}},
		"hidden":        {MSCCK, 0, func(d *kmstest.Delivery) { d.Hidden = true }},
		"with a map":    {MSCCK, 42, func(d *kmstest.Delivery) { d.CSIDs = []uint8{42} }},
		"at the skew":   {MSCCK, 6, func(d *kmstest.Delivery) { d.Time = now.Add(DefaultMaxClockSkew) }},
		"MuSiK":         {MuSiK, 7, func(*kmstest.Delivery) {}},
		"revoked MuSiK": {MuSiK, 7, func(d *kmstest.Delivery) { d.Revoked = true }},
		"no KMS named":  {MSCCK, 7, edit(func(m *mikey.Message) { m.Initiator.KMS, m.Responder.KMS = "", "" })},
		"bad extension": {MSCCK, 7, edit(func(m *mikey.Message) { m.KeyParameters = []byte{0x43} })},
		"UID as URI": {MSCCK, 7, func(d *kmstest.Delivery) {
			d.Hidden, d.Edit = true, func(m *mikey.Message) { m.Initiator = mikey.Party{URI: m.Initiator.UID} }
		}},
	} {
		t.Run(name, func(t *testing.T) {
			d := delivery(c.purpose)
			c.change(&d)
			k := vectors.Must(r.Open(now, c.purpose, message(d)))
			if k.ID() != d.Key.ID || k.Signer() != server || !k.Issued().Equal(d.Time) || k.Protects() == d.Revoked {
				t.Errorf("%v from %s at %v, protects: %v", k, k.Signer(), k.Issued(), k.Protects())
			}
			expectPacket(t, k, packet(d.Key, 5), srtcp.ErrForged)
			expectPacket(t, k, packet(d.Key, c.csID), nil)
			if id, ok := k.CSID(); !ok || id != c.csID {
				t.Errorf("CSID = %d, %v", id, ok)
			}
		})
	}
}

func edit(f func(*mikey.Message)) func(*kmstest.Delivery) {
	return func(d *kmstest.Delivery) { d.Edit = f }
}

func TestOpenNamesTheCauseAndRemembersNothing(t *testing.T) {
	t.Parallel()
	r := newRing(t, period)
	const stranger = "sip:engine8@example.org"
	for cause, change := range map[string]func(*kmstest.Delivery){
		"that of a MSCCK":               func(d *kmstest.Delivery) { d.Key = kmstest.NewKey(MSCCK) },
		"not a configured signer":       func(d *kmstest.Delivery) { d.From = stranger },
		"from the hidden identity":      func(d *kmstest.Delivery) { d.From, d.Hidden = stranger, true },
		`from "sip:mbms@example.org;x"`: func(d *kmstest.Delivery) { d.From += ";x" },
		`for "` + stranger:              func(d *kmstest.Delivery) { d.To = stranger },
		"for the hidden identity":       func(d *kmstest.Delivery) { d.To, d.Hidden = stranger, true },
		"more than 1h0m0s apart":        func(d *kmstest.Delivery) { d.Time = now.Add(-time.Hour - 1) },
		"this device's clock reads":     func(d *kmstest.Delivery) { d.Time = now.Add(time.Hour + 1) },
		"signature is not valid": func(d *kmstest.Delivery) {
			d.From, d.Edit = stranger, func(m *mikey.Message) { m.Initiator.URI = string(server) }
		},
		`from "\x1b[2J"`:     edit(func(m *mikey.Message) { m.Initiator.URI = "\x1b[2J" }),
		"no certificate":     edit(func(m *mikey.Message) { m.Initiator.KMS = "other" }),
		"a user of KMS":      edit(func(m *mikey.Message) { m.Responder.KMS = "other" }),
		"does not open":      edit(func(m *mikey.Message) { m.Encapsulated[260] ^= 1 }),
		"status is unknown":  edit(func(m *mikey.Message) { m.KeyParameters = nil }),
		"policy has cipher":  edit(func(m *mikey.Message) { m.Policy = []mikey.Parameter{{Type: 0, Value: []byte{1}}} }),
		"17 crypto sessions": edit(func(m *mikey.Message) { m.CSIDs = []byte("0123456789abcdefg") }),
	} {
		d := delivery(MuSiK)
		change(&d)
		_, err := r.Open(now, MuSiK, message(d))
		vectors.ExpectError(t, err, fmt.Sprintf("open MuSiK %08x", d.Key.ID), cause)
	}
	if len(r.opened.all) > 0 {
		t.Error("a refused message was remembered")
	}
}

func TestNoAlteredMessageReachesTheSecretKey(t *testing.T) {
	t.Parallel()
	r, good := newRing(t, period), message(delivery(MSCCK))
	bad := [][]byte{vectors.Must(newKMS().Message(delivery(MSCCK)))}
	for i := range good {
		bad = append(bad, bytes.Clone(good))
		bad[i+1][i] ^= 1
	}
	for i, m := range bad {
		if _, err := r.Open(now, MSCCK, m); err == nil {
			t.Errorf("message %d was accepted", i)
		}
	}
	if len(r.provision.Load().warm) > 0 {
		t.Error("one was decapsulated")
	}
}

func TestTheClockBindsNewMessagesOnly(t *testing.T) {
	t.Parallel()
	r, m, unset := newRing(t, period), message(delivery(MSCCK)), time.Unix(12, 0)
	if _, err := r.Open(unset, MSCCK, m); !errors.Is(err, ErrClockNotSet) {
		t.Fatalf("got %v", err)
	}
	k := vectors.Must(r.Reopen(MSCCK, m))
	for _, at := range []time.Time{unset, now.AddDate(1, 0, 0)} {
		if again, err := r.Open(at, MSCCK, m); again != k {
			t.Errorf("at %v: %v, %v", at, again, err)
		}
	}
	m[len(m)-70] ^= 1
	_, err := r.Reopen(MSCCK, m)
	vectors.ExpectError(t, err, "signature is not valid")
}

func TestWithoutASkewNoClockIsNeeded(t *testing.T) {
	t.Parallel()
	s, unset := settings(t, testKMS.Certificate(), issue(user, period)...), time.Unix(12, 0)
	s.MaxClockSkew = 0
	r := vectors.Must(Load(s))
	if _, err := r.Open(unset, MSCCK, message(delivery(MSCCK))); err != nil {
		t.Error(err)
	}
	if got := r.Status(unset); !got.Usable || !strings.Contains(fmt.Sprint(got.Warnings), "clock is not set") {
		t.Errorf("got %+v", got)
	}
}

func TestTheMessagesTimeChoosesTheKeySet(t *testing.T) {
	t.Parallel()
	r := newRing(t, period+1, period-1, period)
	open := func(clock, sent time.Time) error {
		d := delivery(MSCCK)
		d.Time = sent
		_, err := r.Open(clock, MSCCK, message(d))
		return err
	}
	for _, change := range []time.Time{testKMS.Start(period), testKMS.Start(period + 1)} {
		if err := errors.Join(open(change, change.Add(-1)), open(change.Add(-1), change)); err != nil {
			t.Error(err)
		}
	}
	if n := len(r.provision.Load().warm); n != maxWarm {
		t.Errorf("%d key sets hold tables", n)
	}
	end := testKMS.Start(period + 2)
	vectors.ExpectError(t, open(end, end), "no key set", fmt.Sprint(period+2))
}

func TestRepeatsKeepTheReplayState(t *testing.T) {
	t.Parallel()
	r, d := newRing(t, period, period+1), delivery(MSCCK)
	m, p := message(d), packet(d.Key, 7)
	first := vectors.Must(r.Open(now, MSCCK, m))
	expectPacket(t, first, p, nil)

	if err := r.Reload(r.provision.Load().Settings); err != nil {
		t.Fatal(err)
	}
	if again := vectors.Must(r.Open(now, MSCCK, m)); again != first {
		t.Error("the same message gave another Key")
	}
	for i, at := range []time.Time{now.Add(time.Minute), now.Add(kmstest.Month)} {
		d.Time = at
		signedAgain := vectors.Must(r.Open(at, MSCCK, message(d)))
		expectPacket(t, signedAgain, p, srtcp.ErrReplayed)
		if !signedAgain.Issued().Equal(at) || !first.Issued().Equal(now) {
			t.Errorf("issued %v and %v", first.Issued(), signedAgain.Issued())
		}
		// Only the next period's message is encrypted anew.
		if n := len(r.provision.Load().warm); n != i {
			t.Errorf("%d key sets were used, want %d", n, i)
		}
	}

	d.Key.Rand[0]++
	expectPacket(t, vectors.Must(r.Open(d.Time, MSCCK, message(d))), packet(d.Key, 7), nil)
}

func TestKeysInUseOutliveAFloodAndOthersAreForgotten(t *testing.T) {
	t.Parallel()
	r, m := newRing(t, period), message(delivery(MSCCK))
	held := vectors.Must(r.Open(now, MSCCK, m))
	var dropped []weak.Pointer[Key]
	d := delivery(MSCCK)
	for range RecentKeys + 2 {
		dropped = append(dropped, weak.Make(vectors.Must(r.Open(now, MSCCK, message(d)))))
	}
	runtime.GC()
	for i, w := range dropped {
		if remembered := w.Value() != nil; remembered != (i >= 2) {
			t.Errorf("key %d remembered: %v", i, remembered)
		}
	}
	if again, err := r.Open(now.Add(48*time.Hour), MSCCK, m); again != held {
		t.Errorf("got %v, %v", again, err)
	}
}

func TestConcurrentOpensAgree(t *testing.T) {
	t.Parallel()
	r, m := newRing(t, period), message(delivery(MSCCK))
	var keys [3]*Key
	var group sync.WaitGroup
	for i := range keys {
		group.Go(func() { keys[i] = vectors.Must(r.Open(now, MSCCK, m)) })
	}
	group.Go(func() { r.Status(now) })
	if err := r.Reload(r.provision.Load().Settings); err != nil {
		t.Error(err)
	}
	group.Wait()
	if keys[0] != keys[1] || keys[1] != keys[2] {
		t.Error("one message gave several Keys")
	}
}

func TestKeyPrintsOnlyItsName(t *testing.T) {
	t.Parallel()
	d := delivery(MSCCK)
	copy(d.Key.Secret[:], bytes.Repeat([]byte{0xab}, 16))
	r := newRing(t, period)
	k, name := vectors.Must(r.Open(now, MSCCK, message(d))), fmt.Sprintf("MSCCK %08x", d.Key.ID)

	var log strings.Builder
	slog.New(slog.NewTextHandler(&log, nil)).Info("", "key", k)
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "key", *k)
	if n := strings.Count(log.String(), `"`+name+`"`); n != 2 || string(vectors.Must(json.Marshal(k))) != `"`+name+`"` {
		t.Errorf("logged as %s", &log)
	}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x"} {
		if got := fmt.Sprintf(verb+verb, k, *k); got != name+name {
			t.Errorf("%s prints %s", verb, got)
		}
		// In an unexported field, fmt ignores the methods and reflects.
		hidden := fmt.Sprintf(verb+verb, struct{ k *Key }{k}, r)
		for _, secret := range []string{"171 171 171 171", "0xab, 0xab, 0xab, 0xab", "abababababab", "\xab\xab\xab\xab\xab\xab"} {
			if strings.Contains(hidden, secret) {
				t.Errorf("%s prints %q", verb, hidden)
			}
		}
	}
}

func FuzzOpen(f *testing.F) {
	r := newRing(f, period)
	f.Add(vectors.Must(newKMS().Message(delivery(MSCCK))))
	f.Fuzz(func(t *testing.T, m []byte) {
		_, err := r.Open(now, MSCCK, m)
		if err == nil || strings.ContainsFunc(err.Error(), func(c rune) bool { return c < ' ' }) {
			t.Errorf("got %q", err)
		}
	})
}
