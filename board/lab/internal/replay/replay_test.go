package replay

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/trace"
	"mbmsd/board"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
)

var rerecord = flag.Bool("rerecord", false, "record testdata/emulated-*.pcapng and their events anew")

var must = rigtest.Must

func TestMain(m *testing.M) { rigtest.Main(m) }

func load(t *testing.T, path string) trace.Capture {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	capture, err := trace.Parse(data)
	must(t, err)
	return capture
}

type result struct {
	events, departures string
	Summary
	err error
}

func play(t *testing.T, capture trace.Capture, patience time.Duration) (r result) {
	r.Summary, r.err = Run(t.Context(), capture, Options{
		Patience: patience, RealTime: strings.Contains(capture.Comment, "--real-time"),
		Event: func(line string) { r.events += line + "\n" }, Departure: func(line string) { r.departures += line + "\n" },
	})
	return r
}

// faithfully plays a capture from which the driver must not depart.
func faithfully(t *testing.T, capture trace.Capture) result {
	t.Helper()
	r := play(t, capture, 30*time.Second)
	if r.err != nil || r.Departures > 0 || r.Matched == 0 {
		t.Errorf("%v: %+v\n%s%s", r.err, r.Summary, r.events, r.departures)
	}
	return r
}

// byTopic keeps the order of events on one topic only. Between topics it is up to the scheduler.
func byTopic(events string) []string {
	topic := func(line string) string {
		if name, _, _ := strings.Cut(line, " "); strings.HasSuffix(name, "Changed") {
			return name
		}
		return ""
	}
	return slices.SortedStableFunc(strings.Lines(events), func(a, b string) int { return cmp.Compare(topic(a), topic(b)) })
}

// together runs subtests all at once, as they mostly wait.
func together(t *testing.T, names []string, test func(t *testing.T, name string)) {
	t.Parallel()
	var tests sync.WaitGroup
	for _, name := range names {
		tests.Go(func() { t.Run(filepath.Base(name), func(t *testing.T) { test(t, name) }) })
	}
	tests.Wait()
}

// TestCaptures makes a regression test of each NAME.pcapng in testdata, with
// what "mbmslab replay" printed for it in NAME.events.
func TestCaptures(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.pcapng")
	if len(paths) == 0 {
		t.Fatal("testdata has no capture")
	}
	together(t, paths, func(t *testing.T, path string) {
		want, err := os.ReadFile(strings.TrimSuffix(path, ".pcapng") + ".events")
		must(t, err)
		if got := faithfully(t, load(t, path)).events; !slices.Equal(byTopic(got), byTopic(string(want))) {
			t.Errorf("got:\n%swant:\n%s", got, want)
		}
	})
}

func inOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	if !regexp.MustCompile("(?s)" + strings.Join(parts, ".*")).MatchString(text) {
		t.Errorf("want %q in:\n%s", parts, text)
	}
}

func tracing(path string) string { return fmt.Sprintf("[trace]\npath = %q", path) }

// patient keeps a busy machine from timing a command out, in the recording or the replay.
const patient = "modem.command_timeout = '20s'\n"

func start(t *testing.T, driver, toml string) *rig.Rig {
	t.Helper()
	return rigtest.Start(t, rig.Options{Modem: driver, Bearers: 1, TOML: patient + toml})
}

// rest leaves a pause in a recording, as there is between real events.
func rest() { time.Sleep(2 * longPause) }

func awaitBearer(t *testing.T, r *rig.Rig, what string, holds func(api.BearerStatus) bool) {
	t.Helper()
	must(t, r.AwaitStatus(t.Context(), "a bearer "+what, func(s api.Status) bool { return holds(s.Bearers[0]) }))
}

func replug(t *testing.T, r *rig.Rig) {
	t.Helper()
	must(t, r.Modem.Unplug())
	must(t, r.AwaitStatus(t.Context(), "the modem's loss", func(s api.Status) bool { return !s.Modem.Ready }))
	must(t, r.Modem.Plug())
	awaitBearer(t, r, "active again", func(b api.BearerStatus) bool { return b.Active })
	rest()
}

func TestATraceOfTheDaemonOnEachDriver(t *testing.T) {
	together(t, device.Drivers(), func(t *testing.T, driver string) {
		path := filepath.Join(t.TempDir(), "trace.pcapng")
		r := start(t, driver, tracing(path))
		must(t, r.AwaitStatus(t.Context(), "the modem", func(s api.Status) bool { return s.Modem.Ready }))
		must(t, r.Announce(t.Context()))
		rest()
		replug(t, r)
		r.Modem.Radio.Notify(modem.Suspending, rig.TMGI(0))
		awaitBearer(t, r, "suspending", func(b api.BearerStatus) bool { return b.Suspending })
		r.Modem.OffAir(rig.TMGI(0))
		awaitBearer(t, r, "lost", func(b api.BearerStatus) bool { return !b.Active })
		must(t, r.Server.Cancel(t.Context(), rig.TMGI(0)))
		rest()
		must(t, r.Stop())

		played := faithfully(t, load(t, path))
		if strings.Count(played.events, "Down") != 1 || strings.Index(played.events, "Lost") < strings.Index(played.events, "Suspension") {
			t.Errorf("the modem went down once, and kept its bearer until the suspension, but:\n%s", played.events)
		}
		inOrder(t, played.events, "Ready [^\n]*"+driver, "Activated {TMGI:00000100F110}", "Down {Cause:modem is gone}", "Ready",
			"Activated", `Suspension {State:suspending TMGIs:\[00000100F110\]`, "Lost {TMGI:00000100F110")
		if *rerecord && (driver == device.QMI || driver == device.DefaultDriver) {
			name, comment := "testdata/emulated-"+driver, "Recorded by mbmsd from its own "+driver+" emulator, not from a real modem."
			must(t, exec.Command(testenv.Tool(t, "editcap"), "--discard-capture-comment", "--capture-comment", comment, path, name+".pcapng").Run())
			must(t, os.WriteFile(name+".events", []byte(played.events), 0o644))
		}
	})
}

func TestATraceThatBeginsInMidConversation(t *testing.T) {
	together(t, []string{device.DefaultDriver, device.QMI}, func(t *testing.T, driver string) {
		path := filepath.Join(t.TempDir(), "trace.pcapng")
		r := start(t, driver, "")
		must(t, r.Announce(t.Context()))
		must(t, r.Configure(patient+tracing(path)))
		must(t, r.Process.Signal(syscall.SIGHUP))
		must(t, r.AwaitStatus(t.Context(), "traced polls", func(s api.Status) bool { return s.Counters["trace_records"] > 2 }))
		if got := play(t, load(t, path), 0); !errors.Is(got.err, errNoBeginning) {
			t.Errorf("with no beginning: %+v", got)
		}
		replug(t, r)
		r.Kill()
		played := faithfully(t, load(t, path))
		if inOrder(t, played.events, "Ready", "Activated"); played.Skipped == 0 {
			t.Error("the conversation before the replug was not skipped")
		}
	})
}

func TestAProbeOfEachDriver(t *testing.T) {
	together(t, device.Drivers(), func(t *testing.T, driver string) {
		dir := t.TempDir()
		firmware, err := device.NewFirmware(driver, emu.NewRadio(), "")
		must(t, err)
		port, err := emu.Plug(dir+"/port", firmware.Serve)
		must(t, err)
		defer func() { must(t, port.Unplug()) }()
		var recorder trace.Recorder
		must(t, recorder.Start(trace.Options{Path: dir + "/capture"}))
		settings := board.Settings{Device: dir + "/port"}
		settings.AT.CommandTimeout = 8 * time.Second
		if driver == device.DefaultDriver { // too slow for the driver, which gives a quarter of that
			firmware.(*atemu.Modem).Delay("AT+CGMR", 4*time.Second)
		}
		settings.AT.Trace, settings.QMI.Trace = recorder.Modem, recorder.Modem
		recorder.Note(trace.Note{Step: trace.Probe, Setup: trace.SetupOf(settings)})
		report, err := board.Probe(t.Context(), settings)
		must(t, errors.Join(err, recorder.Stop()))

		found := report.Findings[0].Info
		inOrder(t, faithfully(t, load(t, dir+"/capture")).events, "^Probed", driver, "Model:"+found.Model+" Revision:"+found.Revision+" ", regexp.QuoteMeta(fmt.Sprintf("%+v", found.Capabilities)))
	})
}

func edited(t *testing.T, driver, old, replacement string) trace.Capture {
	capture := load(t, "testdata/emulated-"+driver+".pcapng")
	i := slices.IndexFunc(capture.Records, func(r trace.Record) bool { return r.Kind <= trace.QMI && bytes.Contains(r.Data, []byte(old)) })
	capture.Records[i].Data = bytes.Replace(capture.Records[i].Data, []byte(old), []byte(replacement), 1)
	return capture
}

func TestDeparturesAreFlagged(t *testing.T) {
	cases := map[string][]string{
		device.DefaultDriver: {"AT+CMEE=1", "AT+CMEE=2", `the driver sent AT\+CMEE=1, which is not recorded`, `packet \d+: the driver did not send AT\+CMEE=2`},
		device.QMI:           {"\x13\x01\x00\x01\x18", "\x13\x01\x00\x00\x18", "sent service 0x03 message 0x0003 TLVs 13010001", "did not send service 0x03 message 0x0003 TLVs 13010000"},
	}
	together(t, []string{device.DefaultDriver, device.QMI}, func(t *testing.T, driver string) {
		c := cases[driver]
		r := play(t, edited(t, driver, c[0], c[1]), time.Second)
		inOrder(t, r.departures, c[2:]...)
		inOrder(t, r.events, "Ready") // it found its way back
	})
}

func TestEventsComeFromTheRecordedReplies(t *testing.T) {
	t.Parallel()
	inOrder(t, faithfully(t, edited(t, device.DefaultDriver, `"00101"`, `"99970"`)).events, "CellChanged[^\n]*99970")
}

func TestTheLinksFormatIsLeftOut(t *testing.T) {
	t.Parallel()
	capture := load(t, "testdata/emulated-qmi.pcapng")
	at := slices.IndexFunc(capture.Records, func(r trace.Record) bool { return r.Kind == trace.QMI }) + 2
	for _, request := range []string{
		"\x01\x10\x00\x00\x00\x00\x00\xf1\x23\x00\x05\x00\x01\x02\x00\x1a\x09", // release WDA's id
		"\x01\x0c\x00\x00\x1a\x09\x00\x01\x00\x21\x00\x00\x00",                 // get the format
		"\x01\x0f\x00\x00\x00\x00\x00\xf0\x22\x00\x04\x00\x01\x01\x00\x1a",     // allocate it
	} {
		when := capture.Records[at].Time
		capture.Records = slices.Insert(capture.Records, at,
			trace.Record{Time: when, Kind: trace.QMI, Outgoing: true, Data: []byte(request)},
			trace.Record{Time: when, Kind: trace.QMI, Data: qmiFrames{}.refuse([]byte(request))})
	}
	faithfully(t, capture)
}

// FuzzScript takes records of which the first octet gives the kind and direction.
func FuzzScript(f *testing.F) {
	f.Add([]byte("\x04{\"step\":\"probe\",\"setup\":{}}\n\x80AT\n\x00OK\n\x81\x01\x0b\x00\x00\x00\x00\x00\x01\x21\x00\x00\x00\n\x01\x01\x0b\x00\x80\x00\x00\x01\x01\x21\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var records []trace.Record
		for line := range bytes.Lines(data) {
			records = append(records, trace.Record{Kind: trace.Kind(line[0] & 7), Outgoing: line[0] >= 0x80, Data: bytes.TrimSpace(line[1:])})
		}
		script, _, _ := newScript(records)
		for _, s := range script {
			if p := protocols[s.Kind]; s.isRequest() && len(p.refuse(s.Data)) == 0 || s.request != nil && len(p.address(s.Data, s.request.Data)) < len(s.Data) {
				t.Errorf("packet %d cannot be played", s.number)
			}
		}
	})
}
