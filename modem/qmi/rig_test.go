package qmi_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/internal/qmux"
	"mbmsd/modem/qmi/qmiemu"
)

var (
	home   = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
	fire   = modem.TMGI{Service: 0x123456, PLMN: home}
	police = modem.TMGI{Service: 0x123457, PLMN: home}
	absent = modem.TMGI{Service: 0x999999, PLMN: home}
)

// rig is an emulated modem on a pseudo-terminal, and a record of what a driver
// sent to it and made of it.
type rig struct {
	*testing.T
	radio  *emu.Radio
	modem  *qmiemu.Modem
	port   *emu.Port
	config qmi.Config
	driver modem.Driver

	mu     sync.Mutex
	events []modem.Event
	seen   int // events that expect has passed
	sent   []qmux.Frame
}

func newRig(t *testing.T, options qmiemu.Options) *rig {
	r := &rig{T: t, radio: emu.NewRadio(fire, police)}
	r.modem = qmiemu.New(r.radio, options)
	dir := t.TempDir()
	r.config = qmi.Config{
		Device: filepath.Join(dir, "cdc-wdm0"), Transport: qmi.Direct, StateDir: filepath.Join(dir, "state"), Trace: r.trace,
		SysfsRoot: dir, PollInterval: 20 * time.Millisecond, CommandTimeout: 20 * time.Second, ActivationTimeout: time.Minute,
	}
	r.plug()
	return r
}

func (r *rig) plug() {
	port, err := emu.Plug(r.config.Device, r.modem.Serve)
	r.must(err)
	r.port = port
	r.Cleanup(func() { _ = port.Unplug() })
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) trace(_ modem.Protocol, d modem.Direction, data []byte) {
	if f, err := qmux.Parse(data); err == nil && d == modem.ToModem {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.sent = append(r.sent, f)
	}
}

func (r *rig) emit(e modem.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
}

func (r *rig) open() *rig {
	r.Helper()
	d, err := qmi.Open(r.Context(), r.config, r.emit)
	r.must(err)
	r.driver = d
	r.Cleanup(func() { _ = d.Close() })
	return r
}

func (r *rig) activate(tmgis ...modem.TMGI) {
	r.Helper()
	for _, t := range tmgis {
		r.must(r.driver.Activate(r.Context(), modem.Activation{TMGI: t}))
		r.expect(modem.Activated{TMGI: t})
	}
}

func (r *rig) watch(tmgis ...modem.TMGI) {
	r.Helper()
	r.must(r.driver.Watch(r.Context(), modem.Interest{Bearers: tmgis}))
}

// next waits for a matching event after the last one found.
func (r *rig) next(what string, matches func(modem.Event) bool) (e modem.Event) {
	r.Helper()
	defer func() {
		if e == nil {
			r.Logf("events: %+v", r.history())
		}
	}()
	testenv.Eventually(r, what, func() bool {
		events := r.history()
		if i := slices.IndexFunc(events[r.seen:], matches); i >= 0 {
			r.seen += i + 1
			e = events[r.seen-1]
		}
		return e != nil
	})
	return e
}

func (r *rig) expect(want modem.Event) {
	r.Helper()
	r.next(fmt.Sprintf("%T%+[1]v", want), func(e modem.Event) bool { return reflect.DeepEqual(e, want) })
}

func (r *rig) expectLost(t modem.TMGI) error {
	r.Helper()
	return r.next("the loss of "+t.String(), func(e modem.Event) bool {
		lost, ok := e.(modem.Lost)
		return ok && lost.TMGI == t
	}).(modem.Lost).Cause
}

func (r *rig) expectEnd(want error) {
	r.Helper()
	testenv.Eventually(r, "the end of the conversation", func() bool { return r.driver.Err() != nil })
	<-r.driver.Done()
	if err := r.driver.Err(); !errors.Is(err, want) {
		r.Fatalf("conversation ended with %q, want %q", err, want)
	}
}

func (r *rig) expectClients(want ...qmiemu.Client) {
	r.Helper()
	if got := r.modem.Clients(); !slices.Equal(got, want) {
		r.Fatalf("the modem has clients %v, want %v", got, want)
	}
}

func (r *rig) history() []modem.Event {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.events)
}

func count[E modem.Event](r *rig) (n int) {
	for _, e := range r.history() {
		if _, ok := e.(E); ok {
			n++
		}
	}
	return n
}

// requests gives what was sent with one of the ids, or everything.
func (r *rig) requests(ids ...qmux.ID) []qmux.Frame {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.sent), func(f qmux.Frame) bool { return len(ids) > 0 && !slices.Contains(ids, f.ID) })
}

// indicate sends an indication to the driver's client.
func (r *rig) indicate(id qmux.ID, tlvs ...qmux.TLV) {
	r.modem.Inject(qmux.Frame{ID: id, Client: 1, Kind: qmux.Indication, TLVs: tlvs}.Bytes())
}

// settle returns once the driver has read all that the modem has sent.
func (r *rig) settle() {
	r.Helper()
	r.must(r.driver.Deactivate(r.Context(), absent))
}

func named(id qmux.ID) qmiemu.Message {
	return qmiemu.Message{Service: uint8(id.Service()), Number: id.Number()}
}

func refusing(code qmux.Code, ids ...qmux.ID) qmiemu.Faults {
	faults := qmiemu.Faults{Refuse: map[qmiemu.Message]uint16{}}
	for _, id := range ids {
		faults.Refuse[named(id)] = uint16(code)
	}
	return faults
}
