package store

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/locate"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

const (
	alice  = "sip:alice@example.org"
	server = "sip:pf@example.org"
)

// everything uses each field of the format.
func everything(t testing.TB) core.Stored {
	media, err := core.ParseMedia([]byte("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n" +
		"m=application 4000 udp MCPTT\r\nc=IN IP4 239.0.0.1\r\na=key-mgmt:mikey AQID\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	long, short := modem.TMGI{Service: 1, PLMN: modem.PLMN{MCC: 310, MNC: 410, MNCDigits: 3}}, modem.TMGI{Service: 2}
	musik := &core.Secret{Message: []byte{4, 5}, MuSiK: true}
	return core.Stored{
		Bearers: []core.StoredBearer{
			{
				Announcement: usage.Announcement{TMGI: long, QCI: 65, HasFrequency: true, Areas: []modem.SAI{1, 258}, GPMS: 1, ReportSuspension: true},
				Server:       server, Media: media, Received: time.Date(2026, 12, 1, 2, 3, 4, 0, time.UTC),
			},
			{Announcement: usage.Announcement{TMGI: short, Areas: []modem.SAI{7}, ROHC: true}, Server: server, Media: media},
		},
		MuSiKs: []core.StoredMuSiK{{Secret: musik}, {Group: "sip:fire@example.org", Secret: musik}},
		Claims: []core.Claim{{Server: server, TMGI: long}, {Server: server, TMGI: short, Session: "sip:1@example.org"}},
		Location: &locate.Stored{Server: server, Configuration: location.Configuration{
			Wanted:      &location.Wanted{Cell: true, Neighbours: true, ServiceArea: true, MBSFNArea: true, Coordinates: true},
			MinInterval: time.Minute,
			Triggers:    []location.Trigger{{ID: "t", Event: location.PeriodicReport, Value: "60", Emergency: true}},
		}},
	}
}

func saved(t testing.TB) (dir string, data []byte) {
	dir = filepath.Join(t.TempDir(), "state")
	if err := New(dir, alice).Save(everything(t)); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(filepath.Join(dir, "state.json"))
	if err != nil {
		t.Fatal(err)
	}
	return dir, data
}

func TestEveryReleasedFormatOpensWhole(t *testing.T) {
	data, err := os.ReadFile("testdata/format-1.json")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := decode(alice, data); err != nil || !reflect.DeepEqual(got, everything(t)) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestStateComesBackAndIsPrivate(t *testing.T) {
	dir, _ := saved(t)
	if got, err := New(dir, alice).Load(); err != nil || !reflect.DeepEqual(got, everything(t)) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, path := range []string{dir, filepath.Join(dir, "state.json")} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is not private: %v, %v", path, info.Mode(), err)
		}
	}
}

func TestOnlyAChangeIsWritten(t *testing.T) {
	dir, _ := saved(t)
	s := New(dir, alice)
	stored, _ := s.Load()
	before, _ := os.Stat(s.path)
	for _, changed := range []bool{false, true} {
		if changed {
			stored.Claims = nil
		}
		if err := s.Save(stored); err != nil {
			t.Fatal(err)
		}
		if after, _ := os.Stat(s.path); os.SameFile(before, after) == changed {
			t.Errorf("changed %t, but rewritten %t", changed, !changed)
		}
	}
}

func TestAnUnusableFileIsSetAside(t *testing.T) {
	_, good := saved(t)
	other, _ := encode("sip:bob@example.org", everything(t))
	for cause, data := range map[string][]byte{
		"unexpected end": good[:len(good)/2],
		"checksum":       bytes.Replace(good, []byte("258"), []byte("259"), 1),
		"format 2":       bytes.Replace(good, []byte(`"format":1`), []byte(`"format":2`), 1),
		"another user":   other,
	} {
		s := New(t.TempDir(), alice)
		if err := os.WriteFile(s.path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := s.Load()
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "aside-1") || got.Bearers != nil {
			t.Errorf("%s: got %+v, %v", cause, got, err)
		}
		if kept, _ := os.ReadFile(s.path + ".aside-1"); !bytes.Equal(kept, data) {
			t.Errorf("%s: the file was not kept", cause)
		}
	}
}

func TestAFailedSaveKeepsTheLastState(t *testing.T) {
	dir, _ := saved(t)
	s := New(dir, alice)
	stored, _ := s.Load()
	stored.Claims = nil
	obstacle := filepath.Join(dir, "state.json.new", "full")
	if err := os.MkdirAll(obstacle, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := s.Save(stored); err == nil {
		t.Error("saved through an obstacle")
	}
	if got, err := New(dir, alice).Load(); err != nil || len(got.Claims) != 2 {
		t.Errorf("after the failure: %+v, %v", got, err)
	}
	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	if err := s.Save(stored); err != nil {
		t.Errorf("with the obstacle gone: %v", err)
	}
}

func FuzzState(f *testing.F) {
	_, data := saved(f)
	f.Add(data[bytes.Index(data, []byte(`{"user"`)) : len(data)-2])
	f.Fuzz(func(t *testing.T, body []byte) {
		// The checksum is made to fit, or no input would get past it.
		stored, err := decode(alice, fmt.Appendf(nil, `{"format":1,"crc32":%d,"state":%s}`, crc32.ChecksumIEEE(body), body))
		if err != nil {
			return
		}
		c := core.New(core.DefaultSettings())
		if _, err := c.Step(time.Unix(1.8e9, 0), core.Restored{Stored: stored}); err != nil {
			t.Fatal(err)
		}
		if _, err := encode(alice, c.Stored()); err != nil {
			t.Errorf("what was restored cannot be saved: %v", err)
		}
	})
}
