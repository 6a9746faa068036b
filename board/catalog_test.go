package board

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"mbmsd/hal/gpio"
	"mbmsd/hal/testenv"
	"mbmsd/hal/usb"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
)

const (
	goodModem = "[[modem]]\nname = 'M'\nusb = '2c7c:0125'\nat = [7]\nstanding = 'tested'\n"
	goodBoard = "[[board]]\nname = 'b'\nstanding = 'tested'\nlines.p = { chip = 'c', offset = 0 }\n" +
		"power_cycle = [{ line = 'p', level = 'low', hold = '1s' }]\n"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func profileDir(t *testing.T, text string) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "own.toml"), []byte(text), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "README"), []byte("not a profile"), 0o600))
	return dir
}

func TestOnlyAKnownSequenceIsBuiltIn(t *testing.T) {
	catalog, err := LoadCatalog("")
	must(t, err)
	cut := gpio.Line{Name: "GPIO26"}
	want := map[string][]gpio.Step{
		"sixfab-hat": {{Line: cut, High: true, Hold: 2 * time.Second}, {Line: cut, Hold: 2 * time.Second}},
		"pinephone":  nil, "pinephone-pro": nil, "waveshare-sim7600-hat": nil,
	}
	for name, steps := range want {
		if got, known := catalog.Boards[name]; !known || !reflect.DeepEqual(got.PowerCycle, steps) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestOwnProfilesAddAndReplace(t *testing.T) {
	catalog, err := LoadCatalog(profileDir(t, goodModem+goodBoard))
	must(t, err)
	if got := catalog.Modems[ec25]; got.Name != "M" || got.QMI != nil || catalog.Modems[mc7455].Name == "" {
		t.Errorf("got %+v", catalog.Modems)
	}
	want := []gpio.Step{{Line: gpio.Line{Chip: "c"}, Hold: time.Second}}
	if got := catalog.Boards["b"].PowerCycle; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestManualListsEveryProfileAndItsExampleLoads(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs/modems.md"))
	must(t, err)
	_, example, _ := strings.Cut(string(manual), "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	catalog, err := LoadCatalog(profileDir(t, example))
	must(t, err)
	names := Drivers()
	for id := range catalog.Modems {
		names = append(names, id.String())
	}
	for name := range catalog.Boards {
		names = append(names, name)
	}
	for _, name := range names {
		if !strings.Contains(string(manual), name) {
			t.Errorf("%s is not in the manual", name)
		}
	}
	if len(catalog.Boards["my-router"].PowerCycle) == 0 {
		t.Error("the example's board was not loaded")
	}
}

func TestBadProfileIsRefusedByName(t *testing.T) {
	m := func(from, to string) string { return strings.Replace(goodModem, from, to, 1) }
	b := func(from, to string) string { return strings.Replace(goodBoard, from, to, 1) }
	for text, want := range map[string]string{
		"[[modem":                           "own.toml: line 1",
		goodModem + "gps = [1]":             `line 6: unknown key "modem.gps"`,
		m("name = 'M'", ""):                 "name is missing",
		m("usb = '2c7c:0125'", ""):          "usb is missing",
		m("2c7c:0125", "2c7c"):              "want vendor:product",
		m("at = [7]", ""):                   "no port",
		m("at = [7]", "at_classes = ['f']"): "want class/subclass/protocol",
		m("[7]", "[256]"):                   "interface 256",
		goodModem + "qmi = [7]":             "listed twice",
		m("tested", "fine"):                 `standing "fine"`,
		goodModem + goodModem:               "belongs to",
		goodBoard + goodBoard:               "defined twice",
		b("name = 'b'", ""):                 "name is missing",
		b("standing = 'tested'", ""):        "standing",
		b(", offset = 0", ""):               `line "p": want either`,
		b("offset = 0", "offset = -1"):      `line "p": want either`,
		b("chip =", "name = 'n', chip ="):   `line "p": want either`,
		b("line = 'p'", "line = 'q'"):       `step 1: line "q"`,
		b("level = 'low', ", ""):            "step 1: level",
		b("1s", "1"):                        "step 1: hold",
		b("1s", "2m"):                       "step 1: hold",

		b("[{", "["+strings.Repeat("{},", maxSteps)+"{"): "at most 16",
		strings.Repeat("\n", maxProfileBytes+1):          "at most 65536 bytes",
	} {
		_, err := LoadCatalog(profileDir(t, text))
		wantError(t, err, want)
	}
}

func FuzzProfile(f *testing.F) {
	f.Add(goodModem + goodBoard)
	f.Fuzz(func(t *testing.T, text string) {
		catalog := Catalog{Modems: map[usb.ID]ModemProfile{}, Boards: map[string]Profile{}}
		_ = catalog.add([]byte(text))
		for _, board := range catalog.Boards {
			for _, step := range board.PowerCycle {
				if step.Hold < 0 || step.Hold > maxHold || step.Line.Name+step.Line.Chip == "" {
					t.Errorf("accepted %+v", step)
				}
			}
		}
	})
}

func TestSettings(t *testing.T) {
	for _, s := range []Settings{{}, {Driver: "at-huawei"}, {Device: "qrtr://0"}, {Board: "sixfab-hat", AllowPowerCycle: true}, {Board: "pinephone"}} {
		if err := s.Validate(); err != nil {
			t.Errorf("%+v: %v", s, err)
		}
	}
	for want, s := range map[string]Settings{
		"want one of auto, qmi, at-": {Driver: "mbim"},
		"needs a serial port":        {Driver: "at-huawei", Device: "qrtr://0"},
		`interface "../eth0"`:        {Interface: "../eth0"},
		"at least 1m0s":              {ResetInterval: time.Second},
		`board "toaster": want one`:  {Board: "toaster"},
		"no known power cycle":       {Board: "pinephone", AllowPowerCycle: true},
		"needs a board":              {AllowPowerCycle: true},
		"load profiles from":         {ProfileDir: filepath.Join(t.TempDir(), "missing")},
		"baud rate 7":                {AT: at.Config{Baud: 7}},
		"mux id 255":                 {QMI: qmi.Config{MuxID: 255}},
	} {
		wantError(t, s.Validate(), want)
	}
}
