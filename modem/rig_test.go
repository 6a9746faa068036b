package modem_test

import (
	"context"
	"fmt"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"mbmsd/board"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/qmiemu"
)

const (
	patience = 30 * time.Second
	poll     = 50 * time.Millisecond
)

var (
	home   = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
	fire   = modem.TMGI{Service: 0x000101, PLMN: home}
	police = modem.TMGI{Service: 0x00ABCD, PLMN: modem.PLMN{MCC: 310, MNC: 410, MNCDigits: 3}}
	offAir = modem.TMGI{Service: 0x000999, PLMN: home}
)

// bench is an emulated modem, the settings that reach it, and the events heard from it.
type bench struct {
	*testing.T
	radio    *emu.Radio
	firmware emu.Modem
	port     *emu.Port // nil while unplugged
	settings board.Settings

	mu     sync.Mutex
	events []modem.Event
	cursor int // events before it have been awaited or passed over
}

// onEveryDriver runs a test for each driver there is, so a new one cannot be left out.
func onEveryDriver(t *testing.T, test func(*bench)) {
	onEveryDriverWith(t, map[string]bool{"": true}, func(b *bench, _ bool) { test(b) })
}

// onEveryDriverWith runs a test for each case on each driver. They mostly wait,
// so they run at once whatever the number of cores.
func onEveryDriverWith[C any](t *testing.T, cases map[string]C, test func(*bench, C)) {
	t.Parallel()
	var running sync.WaitGroup
	for name, c := range cases {
		for _, driver := range board.Drivers() {
			if driver != board.DriverAuto {
				running.Go(func() { t.Run(path.Join(name, driver), func(t *testing.T) { test(newBench(t, driver), c) }) })
			}
		}
	}
	running.Wait()
}

func newBench(t *testing.T, driver string) *bench {
	b := &bench{T: t, radio: emu.NewRadio(fire, police)}
	dev := t.TempDir()
	b.settings = board.Settings{
		Driver: driver, Device: filepath.Join(dev, "modem"), DevRoot: dev, SysRoot: t.TempDir(),
		AT:  at.Config{PollInterval: poll, SuspensionURC: atemu.SuspensionURC},
		QMI: qmi.Config{PollInterval: poll, Suspension: qmiemu.SuspensionIndication(), StateDir: t.TempDir()},
	}
	if driver == board.DriverQMI {
		b.firmware = qmiemu.New(b.radio, qmiemu.Options{Suspension: true})
	} else {
		firmware, err := atemu.New(driver, b.radio, atemu.Options{})
		b.must(err)
		b.firmware = firmware
	}
	b.plug(b.settings.Device)
	t.Cleanup(func() {
		if b.port != nil {
			b.unplug()
		}
		if t.Failed() {
			t.Logf("events: %+v", b.heard())
		}
	})
	return b
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) plug(link string) {
	port, err := emu.Plug(link, b.firmware.Serve)
	b.must(err)
	b.port = port
}

func (b *bench) unplug() {
	b.must(b.port.Unplug())
	b.port = nil
}

func (b *bench) tryOpen(ctx context.Context) (modem.Driver, error) {
	s := b.settings
	if s.Driver == board.DriverQMI {
		s.QMI.Device = s.Device
		return qmi.Open(ctx, s.QMI, b.emit)
	}
	s.AT.Device, s.AT.Dialect = s.Device, s.Driver
	return at.Open(ctx, s.AT, b.emit)
}

func (b *bench) emit(e modem.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.events = append(b.events, e)
}

func (b *bench) heard() []modem.Event {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.events)
}

// skipHeard makes the next await ignore what has been heard so far.
func (b *bench) skipHeard() { b.cursor = len(b.heard()) }

// await gives the next event of a type that matches, and passes over those before it.
func await[E modem.Event](b *bench, matches func(E) bool) (event E) {
	b.Helper()
	testenv.Eventually(b, fmt.Sprintf("%T after event %d", event, b.cursor), func() (found bool) {
		for events := b.heard(); !found && b.cursor < len(events); b.cursor++ {
			event, found = events[b.cursor].(E)
			found = found && (matches == nil || matches(event))
		}
		return found
	})
	return event
}

func awaitEqual[E modem.Event](b *bench, want E) {
	b.Helper()
	await(b, func(e E) bool { return reflect.DeepEqual(e, want) })
}

func (b *bench) awaitLost(t modem.TMGI) error {
	b.Helper()
	return await(b, func(e modem.Lost) bool { return e.TMGI == t }).Cause
}

func all[E modem.Event](b *bench) (events []E) {
	for _, e := range b.heard() {
		if e, ok := e.(E); ok {
			events = append(events, e)
		}
	}
	return events
}

func (b *bench) awaitActive(want ...modem.TMGI) {
	b.Helper()
	testenv.Eventually(b, fmt.Sprint("the radio to hold ", want), func() bool { return slices.Equal(b.radio.Active(), want) })
}

func activation(t modem.TMGI) modem.Activation {
	return modem.Activation{TMGI: t, Areas: []modem.SAI{1}, Frequencies: []modem.EARFCN{6300}}
}
