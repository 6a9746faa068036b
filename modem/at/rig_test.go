package at_test

import (
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
)

var (
	home    = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
	fire    = modem.TMGI{Service: 0x1A, PLMN: home}
	police  = modem.TMGI{Service: 2, PLMN: modem.PLMN{MCC: 310, MNC: 410, MNCDigits: 3}}
	offAir  = modem.TMGI{Service: 3, PLMN: home}
	theCell = modem.Cell{PLMN: home, ID: 0x101, TAC: 1, HasID: true, HasTAC: true}
)

// rig is a driver, an emulated modem behind a pseudo-terminal, and the events between them.
type rig struct {
	t      *testing.T
	radio  *emu.Radio
	modem  *atemu.Modem
	unplug func() error
	config at.Config
	driver modem.Driver

	mu     sync.Mutex
	events []modem.Event
}

func newRig(t *testing.T, dialect string, faults atemu.Fault) *rig {
	t.Helper()
	r := &rig{t: t, radio: emu.NewRadio(fire, police), config: at.Config{
		Device: filepath.Join(t.TempDir(), "modem"), Dialect: dialect, SuspensionURC: atemu.SuspensionURC,
		CommandTimeout: 20 * time.Second, ActivationTimeout: time.Minute, PollInterval: 50 * time.Millisecond,
	}}
	var err error
	r.modem, err = atemu.New(dialect, r.radio, atemu.Options{Faults: faults, Interface: "mbms0"})
	r.must(err)
	r.plug()
	return r
}

func (r *rig) plug() {
	port, err := emu.Plug(r.config.Device, r.modem.Serve)
	r.must(err)
	r.unplug = sync.OnceValue(port.Unplug)
	unplug := r.unplug
	r.t.Cleanup(func() { _ = unplug() })
}

func eachDialect(t *testing.T, test func(t *testing.T, dialect string)) {
	t.Parallel()
	for _, dialect := range at.Dialects() {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			test(t, dialect)
		})
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) tryOpen() error {
	driver, err := at.Open(r.t.Context(), r.config, func(e modem.Event) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.events = append(r.events, e)
	})
	if err == nil {
		r.driver = driver
		r.t.Cleanup(func() { _ = driver.Close() })
	}
	return err
}

func (r *rig) open() *rig {
	r.t.Helper()
	r.must(r.tryOpen())
	return r
}

func (r *rig) watch() *rig {
	r.t.Helper()
	r.must(r.driver.Watch(r.t.Context(), modem.Interest{Bearers: []modem.TMGI{fire}}))
	return r
}

func (r *rig) request(tmgi modem.TMGI) {
	r.t.Helper()
	r.must(r.driver.Activate(r.t.Context(), modem.Activation{TMGI: tmgi, Areas: []modem.SAI{100, 101}, Frequencies: []modem.EARFCN{6300}}))
}

func (r *rig) activate(tmgi modem.TMGI) *rig {
	r.t.Helper()
	r.request(tmgi)
	r.expect(modem.Activated{TMGI: tmgi})
	return r
}

// take removes the first event that matches.
func (r *rig) take(matches func(modem.Event) bool) modem.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.events, matches)
	if i < 0 {
		return nil
	}
	e := r.events[i]
	r.events = slices.Delete(r.events, i, i+1)
	return e
}

func (r *rig) await(what string, matches func(modem.Event) bool) (e modem.Event) {
	r.t.Helper()
	defer func() {
		if e == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			commands := r.modem.Commands()
			r.t.Logf("driver: %v\nevents: %+v\nlast commands: %q", r.driver.Err(), r.events, commands[max(0, len(commands)-30):])
		}
	}()
	testenv.Eventually(r.t, what, func() bool { e = r.take(matches); return e != nil })
	return e
}

func (r *rig) expect(want modem.Event) {
	r.t.Helper()
	r.await(reflect.TypeOf(want).Name(), func(e modem.Event) bool { return reflect.DeepEqual(e, want) })
}

func (r *rig) expectLost(tmgi modem.TMGI) modem.Lost {
	r.t.Helper()
	return r.await("Lost", func(e modem.Event) bool { lost, ok := e.(modem.Lost); return ok && lost.TMGI == tmgi }).(modem.Lost)
}

func is[E modem.Event](e modem.Event) bool { _, ok := e.(E); return ok }

func (r *rig) expectNone(matches func(modem.Event) bool) {
	r.t.Helper()
	if e := r.take(matches); e != nil {
		r.t.Errorf("unexpected %T%+[1]v", e)
	}
}

func (r *rig) expectEnd(want error) {
	r.t.Helper()
	testenv.Eventually(r.t, "the driver to end", func() bool { return r.driver.Err() != nil })
	<-r.driver.Done()
	if err := r.driver.Err(); !errors.Is(err, want) {
		r.t.Fatalf("driver ended with %q, want %q", err, want)
	}
}

func (r *rig) count(prefix string) (n int) {
	for _, command := range r.modem.Commands() {
		if strings.HasPrefix(command, prefix) {
			n++
		}
	}
	return n
}

// awaitRounds returns once two whole rounds of polls have run.
func (r *rig) awaitRounds() {
	r.t.Helper()
	want := r.count("AT+CEREG?") + 4
	testenv.Eventually(r.t, "rounds of polls", func() bool { r.must(r.driver.Err()); return r.count("AT+CEREG?") >= want })
}

// flush returns once the driver has handled every line sent so far.
func (r *rig) flush() {
	r.t.Helper()
	r.modem.Inject("+VSUSP: 0,0,FFFFFF;")
	r.expect(modem.Suspension{State: modem.NotSuspending, TMGIs: []modem.TMGI{{Service: 0xFFFFFF}}})
}

func (r *rig) expectReceiving(want ...modem.TMGI) {
	r.t.Helper()
	testenv.Eventually(r.t, "the modem's active TMGIs", func() bool { return slices.Equal(r.radio.Active(), want) })
}

func (r *rig) takeOffAir(tmgi modem.TMGI) {
	r.radio.Update(func(s *emu.State) {
		s.OnAir = slices.DeleteFunc(s.OnAir, func(v emu.Service) bool { return v.TMGI == tmgi })
	})
}
