package qmi_test

import (
	"context"
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi"
	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
	"mbmsd/modem/qmi/qmiemu"
)

const victimDevice, victimState = "QMI_TEST_VICTIM_DEVICE", "QMI_TEST_VICTIM_STATE"

func TestMain(m *testing.M) {
	if device := os.Getenv(victimDevice); device != "" {
		liveUntilKilled(qmi.Config{Device: device, Transport: qmi.Direct, StateDir: os.Getenv(victimState), CommandTimeout: time.Minute})
	}
	_ = flag.Set("test.parallel", "8") // these tests mostly wait; the command line still overrides it
	os.Exit(m.Run())
}

// liveUntilKilled opens, activates and closes, over and over.
func liveUntilKilled(config qmi.Config) {
	for ctx := context.Background(); ; {
		d, err := qmi.Open(ctx, config, func(modem.Event) {})
		if err == nil {
			err = d.Activate(ctx, modem.Activation{TMGI: fire})
		}
		if err != nil {
			panic(err)
		}
		_ = d.Close()
	}
}

// trap is a port that springs after a number of reads: the host has then sent
// a request, which the modem will carry out, and has not had the response.
type trap struct {
	io.ReadWriter
	mu     sync.Mutex
	reads  int
	spring func()
}

func (p *trap) Read(b []byte) (int, error) {
	n, err := p.ReadWriter.Read(b)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reads--; p.reads == 0 {
		p.spring()
	}
	return n, err
}

// killer gives a function that runs a driver in a process of its own and kills
// it at its nth request.
func (r *rig) killer() func(n int) {
	testenv.Native(r)
	r.must(r.port.Unplug())
	p := new(trap)
	port, err := emu.Plug(r.config.Device, func(rw io.ReadWriter) {
		p.ReadWriter = rw
		r.modem.Serve(p)
	})
	r.must(err)
	r.Cleanup(func() { _ = port.Unplug() })
	return func(n int) {
		victim := exec.CommandContext(r.Context(), os.Args[0])
		victim.Env = append(os.Environ(), victimDevice+"="+r.config.Device, victimState+"="+r.config.StateDir)
		victim.Stderr = os.Stderr
		dead := make(chan struct{})
		p.mu.Lock()
		p.reads, p.spring = n, func() { _ = victim.Process.Kill(); <-dead }
		err := victim.Start()
		p.mu.Unlock()
		r.must(err)
		_ = victim.Wait()
		if close(dead); victim.ProcessState.Exited() {
			r.Fatalf("the driver failed before request %d; the modem has clients %v", n, r.modem.Clients())
		}
	}
}

func TestHundredKillsLeakNoID(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{ClientIDs: 10})
	other, _ := r.modem.Allocate(uint8(qmux.WDS))
	killAt := r.killer()
	for i := range 100 {
		killAt(1 + i*7%33) // reclaiming, opening and closing take fewer than 33 requests
	}
	r.open().activate(fire)
	r.must(r.driver.Close())
	r.expectClients(other)
}

// abandon leaves a driver's ids in the modem and on record.
func (r *rig) abandon() {
	r.Helper()
	r.open().modem.SetSilent(true)
	r.must(r.driver.Close())
	r.modem.SetSilent(false)
}

// restartUnseen restarts the modem without a sync indication, and gives the
// ids that were ours to another program.
func (r *rig) restartUnseen() []qmiemu.Client {
	r.modem.SetSilent(true)
	r.modem.Restart()
	r.modem.Allocate(uint8(qmux.WDS))
	r.modem.Allocate(uint8(qmux.NAS))
	r.modem.SetSilent(false)
	return r.modem.Clients()
}

func TestIDsOfAnotherProgramAreNeverReleased(t *testing.T) {
	t.Parallel()
	unmarked := refusing(qmux.NotSupported, message.GetSwitch)
	for name, story := range map[string]func(*rig) []qmiemu.Client{
		"restart while running": func(r *rig) []qmiemu.Client {
			others := r.open().restartUnseen()
			r.must(r.driver.Close())
			return others
		},
		"restart after a crash": func(r *rig) []qmiemu.Client {
			r.abandon()
			return r.restartUnseen()
		},
		"restart, and the other program switches eMBMS on": func(r *rig) []qmiemu.Client {
			r.abandon()
			others := r.restartUnseen()
			on := qmux.Frame{ID: message.SetSwitch, Client: 1, TLVs: qmux.TLVs{qmux.New(0x01).U8(1)}}
			r.must(os.WriteFile(r.config.Device, on.Bytes(), 0))
			return others
		},
		"no switch state, but a sync indication": func(r *rig) []qmiemu.Client {
			r.modem.SetFaults(unmarked)
			r.abandon()
			others := r.restartUnseen()
			r.indicate(message.Sync)
			return others
		},
		"no switch state, but a new device node": func(r *rig) []qmiemu.Client {
			r.modem.SetFaults(unmarked)
			r.abandon()
			r.must(r.port.Unplug())
			r.plug()
			return r.restartUnseen()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, qmiemu.Options{})
			others := story(r)
			r.must(r.open().driver.Close())
			r.expectClients(others...)
		})
	}
}

func TestIDsAreReclaimedFromAFullPoolDespiteQueuedSyncs(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{ClientIDs: 2})
	r.abandon()
	for range 8 {
		r.indicate(message.Sync)
	}
	r.open().activate(fire)
}

func TestUnusableStateDoesNotStopReception(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.must(r.open().driver.Close())
	records, err := filepath.Glob(filepath.Join(r.config.StateDir, "*"))
	if err != nil || len(records) != 1 {
		t.Fatalf("records: %v, %v", records, err)
	}
	r.must(os.WriteFile(records[0], []byte(`{"IDs":[{"Ser`), 0o600))
	for _, r.config.StateDir = range []string{r.config.StateDir, records[0], ""} {
		r.open().activate(fire)
		r.must(r.driver.Close())
		r.expectClients()
	}
}
