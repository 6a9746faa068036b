package config

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"mbmsd/agent/internal/core"
	"mbmsd/hal/testenv"
)

const user = "[user]\nmcptt_id = \"sip:a@example.org\"\n"

func repoFile(t testing.TB, name string) string {
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// everyExample is the reference file with its commented-out keys turned on.
func everyExample(t testing.TB) string {
	return regexp.MustCompile(`(?m)^#([^ \n])`).ReplaceAllString(repoFile(t, "systemd/mbmsd.toml"), "$1")
}

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("/etc/mbmsd/mbmsd.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestTheReferenceFileShowsTheDefaults(t *testing.T) {
	plain, full := mustParse(t, repoFile(t, "systemd/mbmsd.toml")), mustParse(t, everyExample(t))
	if plain.SIP != nil || plain.Keys != nil || plain.Core != core.DefaultSettings() || plain.User.PublicID != plain.User.MCPTTID {
		t.Errorf("as shipped: %+v", plain)
	}
	full.Core.RequireProtection = false // shown as an example
	if full.Core != plain.Core || full.StateDir != plain.StateDir || full.Socket != plain.Socket || full.Modem.Driver != plain.Modem.Driver {
		t.Errorf("a default is shown wrongly: %+v", full)
	}
	if full.Keys.KeySets != "/etc/mbmsd/kms-keyprov.xml" || full.Bearers[0].Subchannel.String() != "239.10.1.1:40100" ||
		full.Sessions[0].Deliver[0] != "127.0.0.1:6000" || !full.SIP.Register {
		t.Errorf("an example is read wrongly: %+v", full)
	}
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	clean := everyExample(t)
	windows := "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))
	for name, text := range map[string]string{"BOM and CRLF": windows, "UTF-16": string(wide), "hex case": strings.ReplaceAll(clean, "F110", "f110")} {
		if !reflect.DeepEqual(mustParse(t, text), mustParse(t, clean)) {
			t.Errorf("%s reads differently", name)
		}
	}
}

func TestAFaultNamesItsLineItsKeyAndWhatIsAllowed(t *testing.T) {
	const session = "[[session]]\ngroup = 'sip:g@x'\nsession_id = 'sip:s@x'\n"
	const bearer = "[[bearer]]\nserver = 'sip:p@x'\nservice_areas = 1\n"
	for text, want := range map[string]string{
		"":                                                               `f: user.mcptt_id: missing; allowed: a URI`,
		"[user]\n\nmcptt_id = 'alice'":                                   `f: line 3: user.mcptt_id: URI "alice": want a scheme`,
		"user = 1":                                                       `line 1: user: 1 is not valid; allowed: a table`,
		user + "[modem]\ndirver = 'qmi'":                                 `line 4: modem.dirver: unknown key; allowed here: driver, device,`,
		user + "[modem]\ndriver = 'mbim'":                                `line 4: modem.driver: "mbim" is not valid; allowed: "auto", "qmi",`,
		user + "[modem]\ndriver = qmi":                                   `line 4: driver: `,
		user + "[modem]\nboard = 'none'":                                 `line 3: modem: `,
		user + "[modem]\nmax_active = 4294967297":                        `line 4: modem.max_active: 4294967297 is not valid; allowed: a whole number from 1 to 1024`,
		user + "[modem.suspension]\nurc = '('":                           `line 4: modem.suspension.urc: `,
		user + "[modem.at]\ninit = \"AT\\rAT+X\"":                        `line 4: modem.at.init: "AT\rAT+X" is not valid`,
		user + "[modme]":                                                 `line 3: modme: unknown key; allowed here: state_dir,`,
		user + "[sip]":                                                   `line 3: sip.proxy: missing; allowed: host:port`,
		user + "[sip]\nproxy = '127.0.0.1:65536'":                        `line 4: sip.proxy: "127.0.0.1:65536" is not valid`,
		"sip = {proxy = 1}\n" + user:                                     `line 1: sip.proxy: 1 is not valid`,
		user + "[reception]\nmap_timeout = 5":                            `line 4: reception.map_timeout: 5 is not valid; allowed: a duration in quotes, from "1s" to "1h"`,
		user + "[reception]\nbad_snr = nan":                              `line 4: reception.bad_snr: NaN is not valid`,
		user + "[reception]\nbad_snr = 9":                                `line 3: reception.good_snr: 4 dB is below bad_snr`,
		user + "[reports]\nlocation = 'no'":                              `line 4: reports.location: "no" is not valid; allowed: true or false`,
		user + "[security]\nkey_sets = 'k.xml'":                          `line 3: security.signers: missing`,
		user + "[session]":                                               `line 3: session: a table is not valid; allowed: tables, each written [[session]]`,
		user + session + "deliver = '239.1.1.1:1'":                       `line 6: session[1].deliver: "239.1.1.1:1": a multicast group needs interface`,
		user + bearer + "tmgi = '0001'":                                  `line 6: bearer[1].tmgi: TMGI "0001": want 6 or 12 hex digits`,
		user + bearer + "tmgi = '000001'\n" + bearer + "tmgi = '000001'": `line 10: bearer[2].tmgi: 000001 is there already`,
		user + bearer + "tmgi = '000001'\nexpires = 2030-01-01T00:00:00": `line 7: bearer[1].expires: 2030-01-01T00:00:00 is not valid`,
		user + session + "deliver = '127.0.0.1:1'\n" + session + "deliver = '127.0.0.1:1'": `line 9: session[2].session_id: sip:s@x is there already`,
		user + "mcptt_id = 'sip:b@x'": `line 3: mcptt_id: `,
		user + "\"\\u001b[2J\" = 1":   `line 3: user."\x1b[2J": unknown key`,
		user + "public_id =\u00a0''":  `line 3: public_id: unexpected character U+00A0; allowed`,
		user + "public_id = “x”":      `line 3: public_id: unexpected character U+201C; allowed`,
		user + "# caf\xe9":            `line 3 is not valid UTF-8`,
	} {
		if _, err := Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestEveryFaultIsListedAndNoSecretIs(t *testing.T) {
	_, err := Parse("f", []byte(user+"[sip]\nproxy = 1\npassword = 'hunter2'\n"))
	if err == nil || strings.Count(err.Error(), "\n") != 1 || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	manual := repoFile(t, "docs/configuration.md")
	var visit func(table string)
	visit = func(table string) {
		for _, header := range []string{"[" + table + "]\n", "[[" + table + "]]\n", ""} {
			_, err := Parse("f", []byte(header+"unheard_of = 1"))
			found := regexp.MustCompile(`: ` + regexp.QuoteMeta(table) + `(\[1\])?\.?unheard_of: unknown key; allowed here: (.*)`).FindStringSubmatch(err.Error())
			if found == nil {
				continue
			}
			for key := range strings.SplitSeq(found[2], ", ") {
				if name := join(table, key); !strings.Contains(manual, "`"+key+"`") && !strings.Contains(manual, "["+name+"]") {
					t.Errorf("docs/configuration.md lacks %s", name)
				}
				visit(join(table, key))
			}
		}
	}
	visit("")
}

func TestSecretsComeFromCredentialsOrFiles(t *testing.T) {
	credentials, folder := t.TempDir(), t.TempDir()
	t.Setenv("CREDENTIALS_DIRECTORY", credentials)
	c := func() *Config {
		c, err := Parse(filepath.Join(folder, "f"), []byte(user+"[sip]\nproxy = '127.0.0.1:5060'\npassword_file = 'password'"))
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	if err := c().CheckFiles(); err == nil || !strings.Contains(err.Error(), filepath.Join(folder, "password")) {
		t.Errorf("with no file: %v", err)
	}
	for _, dir := range []string{folder, credentials} {
		if err := os.WriteFile(filepath.Join(dir, "password"), []byte("\uFEFF"+dir+"\r\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := c().SIP.Options(c().User).Password(); got != dir || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestABearerEndsAtTheEarlierOfItsLifetimeAndExpiry(t *testing.T) {
	c := mustParse(t, user+"[[bearer]]\ntmgi = '000001'\nserver = 'sip:p@x'\nservice_areas = 1\nlifetime = '2h'\nexpires = 2030-01-01T13:00:00+01:00")
	noon := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for start, want := range map[time.Time]time.Time{noon.Add(-5 * time.Hour): noon.Add(-3 * time.Hour), noon.Add(-time.Hour): noon} {
		if got := c.Provisioned(start).Bearers[0].Expires; !got.Equal(want) {
			t.Errorf("from %v: got %v", start, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everyExample(f)))
	f.Add([]byte("a.b = [{c = 1}]\n[[session]]\n[session.x]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if strings.Contains(string(data), "profile_dir") {
			t.Skip("it would read whichever folder the input names")
		}
		c, err := Parse("f", data)
		if err == nil && c.User.MCPTTID == "" {
			t.Error("accepted without a user")
		}
		if err != nil && strings.ContainsAny(err.Error(), "\x1b\x00\r") {
			t.Errorf("the error is not plain text: %q", err)
		}
	})
}
