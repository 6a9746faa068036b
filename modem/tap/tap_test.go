package tap_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/tap"
	"mbmsd/modem/tap/internal/diag"
	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
	"mbmsd/modem/tap/tapemu"
)

const patience = time.Minute

var (
	plmn = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
	a, b = modem.TMGI{Service: 0xA, PLMN: plmn}, modem.TMGI{Service: 0xB, PLMN: plmn}

	header = encode.CaptureHeader()
	mcch   = onLCID0(encode.MCCH(rrc.Area{
		Subframes: []rrc.Allocation{{}},
		PMCHs:     []rrc.PMCH{{{LCID: 1, TMGI: rrc.TMGI{TMGI: a}}, {LCID: 2, TMGI: rrc.TMGI{TMGI: b}}}},
	}, nil))
)

func onLCID0(sdu []byte) []byte {
	return encode.Record(encode.PDU(mch.MCCH, append([]byte{0}, sdu...)))
}

func schedule(suspending ...mch.LCID) []byte {
	return encode.Record(encode.PDU(mch.Scheduling, encode.Schedule([]mch.Entry{{LCID: 1}, {LCID: 2}}, suspending...)))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type rig struct {
	*tap.Tap
	t      *testing.T
	events chan modem.Suspension
	stop   func()
}

func start(t *testing.T, format tap.Format, path string) *rig {
	r := &rig{t: t, events: make(chan modem.Suspension, 1000)}
	var err error
	r.Tap, err = tap.New(tap.Config{Format: format, Path: path}, nil, func(e modem.Event) { r.events <- e.(modem.Suspension) })
	must(t, err)
	r.stop = background(t, r.Run)
	return r
}

func background(t *testing.T, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func (r *rig) next() modem.Suspension {
	r.t.Helper()
	select {
	case s := <-r.events:
		return s
	case <-time.After(patience):
		r.t.Fatalf("nothing was emitted: %+v", r.Status())
		return modem.Suspension{}
	}
}

func (r *rig) expect(state modem.SuspensionState, tmgi modem.TMGI, others ...modem.TMGI) {
	r.t.Helper()
	if s := r.next(); s.State != state || !slices.Equal(s.TMGIs, []modem.TMGI{tmgi}) || !slices.Equal(s.Others, others) {
		r.t.Fatalf("got %v, want %v %v beside %v", s, state, tmgi, others)
	}
}

func (r *rig) await(what string, holds func(tap.Status) bool) {
	r.t.Helper()
	testenv.Eventually(r.t, what, func() bool { return holds(r.Status()) })
}

func (r *rig) awaitClosed() {
	r.t.Helper()
	r.await("the feed to close", func(s tap.Status) bool { return !s.Open && s.Reason != "not opened yet" })
}

// write is one writer, which comes and goes.
func write(t *testing.T, path string, flag int, parts ...[]byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flag, 0o600)
	must(t, err)
	_, err = f.Write(slices.Concat(parts...))
	must(t, errors.Join(err, f.Close()))
}

func feedPath(t *testing.T) string {
	t.Parallel()
	return filepath.Join(t.TempDir(), "feed")
}

func plug(t *testing.T, path string, serve func(io.ReadWriter)) *emu.Port {
	port, err := emu.Plug(path, serve)
	must(t, err)
	t.Cleanup(func() { _ = port.Unplug() }) // the test may have done it
	return port
}

func TestASuspensionThroughEachFeed(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"file", "pipe", "port"} {
		t.Run(kind, func(t *testing.T) {
			path, radio, format := feedPath(t), emu.NewRadio(a, b), tap.MACLTE
			// Enough bearers in a second area for an MCCH in several segments.
			radio.Update(func(s *emu.State) {
				for n := range uint32(9) {
					s.OnAir, s.SNR[2] = append(s.OnAir, emu.Service{TMGI: modem.TMGI{Service: 100 + n, PLMN: plmn}, Area: 2}), 9
				}
			})
			cell := tapemu.New(radio)
			if kind == "pipe" {
				must(t, unix.Mkfifo(path, 0o600))
			}
			if kind == "port" {
				format = tap.Diag
				plug(t, path, cell.ServeDiag)
			} else {
				f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
				must(t, err)
				background(t, func(ctx context.Context) { _, _ = cell.WriteCapture(ctx, f), f.Close() })
			}
			r := start(t, format, path)
			r.SetActive(true)
			radio.Notify(modem.Suspending, a)
			r.expect(modem.Suspending, a, b)
			seen := r.Status().Matched
			r.await("repeats", func(s tap.Status) bool { return s.Matched > seen+6 })
			radio.Notify(modem.NotSuspending, a)
			r.expect(modem.NotSuspending, a, b)
			radio.Notify(modem.Suspending, b)
			r.expect(modem.Suspending, b, a)
			r.Repeat()
			r.expect(modem.Suspending, b, a)
			radio.Update(func(s *emu.State) { s.OnAir = slices.Delete(s.OnAir, 1, 2) })
			r.expect(modem.Suspended, b)
			if s := r.Status(); !s.Open || s.Notices != 3 || s.Dropped != 0 {
				t.Errorf("got %+v", s)
			}
		})
	}
}

func TestWhatAFileHeldTeachesTheMCCHButGivesNoNotice(t *testing.T) {
	path := feedPath(t)
	write(t, path, 0, header, bytes.Repeat(schedule(), 40_000), mcch, schedule(1))
	r := start(t, tap.MACLTE, path)
	write(t, path, os.O_APPEND, schedule(2))
	r.expect(modem.Suspending, b, a)
	if s := r.Status(); s.Earlier != s.MCCH+s.Scheduling-1 || s.Earlier > 30_000 || s.Dropped != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestAFileThatComesLateIsTruncatedAndIsReplaced(t *testing.T) {
	path := feedPath(t)
	r := start(t, tap.MACLTE, path)
	r.awaitClosed()
	write(t, path, 0, header, mcch, schedule(1), schedule()[:40])
	r.expect(modem.Suspending, a, b)
	write(t, path, os.O_TRUNC, header, schedule())
	r.expect(modem.NotSuspending, a, b)
	write(t, path, 0, header, mcch, mcch, schedule(2)) // as if truncated, and longer by the next look
	r.expect(modem.Suspending, b, a)
	write(t, path+".new", 0, header, schedule())
	must(t, os.Rename(path+".new", path))
	r.expect(modem.NotSuspending, b, a)
	must(t, os.Remove(path))
	r.awaitClosed()
}

func TestWritersOfAPipeComeAndGo(t *testing.T) {
	path := feedPath(t)
	must(t, unix.Mkfifo(path, 0o600))
	r := start(t, tap.MACLTE, path)
	write(t, path, 0, header, mcch)
	write(t, path, 0, header, schedule(1))
	r.expect(modem.Suspending, a, b)
	must(t, os.Remove(path))
	r.awaitClosed()
	must(t, unix.Mkfifo(path, 0o600))
	write(t, path, 0, []byte("this is not a capture, though longer than a header"), schedule())
	r.expect(modem.NotSuspending, a, b)
	if s := r.Status(); s.Dropped != 1 || !strings.Contains(s.LastDrop, "link type 149") {
		t.Errorf("got %+v", s)
	}
}

func TestAnMTCHOnLCID0IsNoMCCH(t *testing.T) {
	path := feedPath(t)
	r := start(t, tap.MACLTE, path)
	write(t, path, 0, header, mcch, onLCID0([]byte{0: 0x45, 3: 40, 39: 0}), onLCID0([]byte{0: 0x60, 5: 8, 47: 0}), schedule(1))
	r.expect(modem.Suspending, a, b)
	if s := r.Status(); s.MCCH != 1 || s.Dropped != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestAFloodOfNoticesEndsInTheTruth(t *testing.T) {
	const flaps = 10_000
	path := feedPath(t)
	r := start(t, tap.MACLTE, path)
	write(t, path, 0, header, mcch, bytes.Repeat(slices.Concat(schedule(1), schedule()), flaps), schedule(2))
	var last modem.Suspension
	steps := 0
	for s := r.next(); s.TMGIs[0] != b; s = r.next() {
		last, steps = s, steps+1
	}
	if last.State != modem.NotSuspending || steps > flaps/10 {
		t.Errorf("%d steps, ending in %v", steps, last)
	}
}

func TestAPortLogsOnlyWhileABearerIsActive(t *testing.T) {
	path, radio := feedPath(t), emu.NewRadio(a)
	cell := tapemu.New(radio)
	logging := func(want bool) {
		t.Helper()
		testenv.Eventually(t, fmt.Sprint("logging to be ", want), func() bool { return cell.Logging() == want })
	}
	port := plug(t, path, cell.ServeDiag)
	r := start(t, tap.Diag, path)
	r.SetActive(true)
	logging(true)

	must(t, port.Unplug())
	r.awaitClosed()
	r.SetActive(false)
	plug(t, path, cell.ServeDiag)
	logging(false) // what was left on is switched off

	r.SetActive(true)
	logging(true)
	r.SetActive(false)
	logging(false)
	r.SetActive(true)
	logging(true)
	r.stop()
	logging(false)
}

func TestASilentPortIsAskedAgain(t *testing.T) {
	path, radio := feedPath(t), emu.NewRadio(a)
	radio.Update(func(s *emu.State) { s.Coverage = modem.UnicastOnly })
	cell := tapemu.New(radio)
	plug(t, path, cell.ServeDiag)
	start(t, tap.Diag, path).SetActive(true)
	testenv.Eventually(t, "logging", cell.Logging)
	cell.Restart()
	testenv.Eventually(t, "logging again", cell.Logging)
}

func TestUnknownVersionsAreCountedAndNamed(t *testing.T) {
	path := feedPath(t)
	plug(t, path, func(port io.ReadWriter) {
		_, _ = port.Read(make([]byte, 99))
		for n := range 60 {
			_, _ = port.Write(diag.Frame(encode.Log(diag.LogMAC, []byte{0x31 + byte(n/2)})))
		}
	})
	r := start(t, tap.Diag, path)
	r.await("the logs", func(s tap.Status) bool { return s.Unknown == 60 })
	if s := r.Status(); s.Dropped != 60 || len(s.UnknownVersions) != 16 || s.UnknownVersions[1] != "0xB063 v50 (0x32)" {
		t.Errorf("got %+v", s)
	}
}

func TestProbe(t *testing.T) {
	path := feedPath(t)
	probe := func(format tap.Format, path string, listen time.Duration) (tap.Status, error) {
		return tap.Probe(t.Context(), tap.Config{Format: format, Path: path}, listen)
	}
	if s, err := probe(tap.Diag, path, patience); !errors.Is(err, fs.ErrNotExist) || s.Open || s.Reason == "" {
		t.Errorf("no port: got %+v, %v", s, err)
	}
	if _, err := probe(tap.MACLTE, filepath.Dir(path), patience); err == nil || !strings.Contains(err.Error(), "neither a file") {
		t.Errorf("a folder: got %v", err)
	}
	if _, err := probe("pcap", path, patience); err == nil {
		t.Error("an unknown format was accepted")
	}
	write(t, path+".pcap", 0)
	if s, err := probe(tap.MACLTE, path+".pcap", time.Millisecond); err != nil || !s.Open || s.MCCH != 0 {
		t.Errorf("an empty file: got %+v, %v", s, err)
	}
	cell := tapemu.New(emu.NewRadio(a))
	plug(t, path, cell.ServeDiag)
	if s, err := probe(tap.Diag, path, time.Hour); err != nil || !s.Open || s.MCCH == 0 || s.Matched == 0 {
		t.Errorf("a port: got %+v, %v", s, err)
	}
	testenv.Eventually(t, "logging to end", func() bool { return !cell.Logging() })
}
