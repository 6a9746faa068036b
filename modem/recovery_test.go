package modem_test

// Recovery without a person, on every driver, as the daemon wires it up. With
// -v each test logs how long reception took to return.

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"mbmsd/board"
	"mbmsd/hal/usb"
	"mbmsd/hal/usb/usbtest"
	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/supervise"
)

// recovers runs a test with the driver named and with "auto".
func recovers(t *testing.T, test func(*bench)) {
	onEveryDriverWith(t, map[string]string{"named": "", "auto": board.DriverAuto}, func(b *bench, driver string) {
		b.settings.Driver = cmp.Or(driver, b.settings.Driver)
		test(b)
	})
}

// supervise stands in for the agent: it wants one bearer, and asks on each Ready.
func (b *bench) supervise() {
	var s *supervise.Supervisor
	s, err := board.NewSupervisor(b.settings, nil, func(e modem.Event) {
		b.emit(e)
		if _, ready := e.(modem.Ready); ready {
			s.Activate(activation(fire))
		}
	})
	b.must(err)
	s.Watch(modem.Interest{Bearers: []modem.TMGI{fire}})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	b.Cleanup(func() { cancel(); running.Wait() })
}

func (b *bench) awaitListening() modem.Info {
	b.Helper()
	info := await[modem.Ready](b, nil).Info
	awaitEqual(b, modem.Activated{TMGI: fire})
	b.awaitActive(fire)
	return info
}

func (b *bench) awaitDown(reason error) {
	b.Helper()
	await(b, func(e modem.Down) bool { return errors.Is(e.Cause, reason) })
}

func (b *bench) listensAfter(repair func()) modem.Info {
	b.Helper()
	start := time.Now()
	repair()
	info := b.awaitListening()
	b.Logf("listening after %v", time.Since(start).Round(time.Millisecond))
	return info
}

func TestRecoveryFromAbsenceAtStart(t *testing.T) {
	recovers(t, func(b *bench) {
		b.unplug()
		b.supervise()
		b.awaitDown(fs.ErrNotExist)
		// By then polling has stopped for longer than this test's patience.
		time.Sleep(2 * time.Second)
		b.listensAfter(func() { b.plug(b.settings.Device) })
	})
}

func TestRecoveryFromUnplug(t *testing.T) {
	recovers(t, func(b *bench) {
		b.supervise()
		b.awaitListening()
		b.unplug()
		b.awaitDown(modem.ErrUnplugged)
		b.firmware.Restart()
		b.listensAfter(func() { b.plug(b.settings.Device) })
	})
}

func TestRecoveryFromReplugUnderANewName(t *testing.T) {
	onEveryDriverWith(t, map[string]bool{"discovered": false, "configured": true}, func(b *bench, configured bool) {
		port := usb.Interface{Number: 2, Driver: "option"}
		stem := "ttyUSB"
		if b.settings.Driver == board.DriverQMI {
			port, stem = usb.Interface{Number: 4, Driver: "qmi_wwan"}, "cdc-wdm"
		}
		path := func(n string) string { return filepath.Join(b.settings.DevRoot, stem+n) }
		plug := func(n string) (unplug func()) {
			port.Node, port.Link = stem+n, "wwan"+n
			defer b.plug(path(n))
			return usbtest.Plug(b, b.settings.SysRoot, usb.Device{
				Socket: "1-" + n, ID: usb.ID{Vendor: 0x2c7c, Product: 0x0125}, Interfaces: []usb.Interface{port},
			})
		}
		b.unplug()
		leaveBus := plug("1")
		if b.settings.Device = path("1"); !configured {
			b.settings.Driver, b.settings.Device = board.DriverAuto, ""
		}
		b.supervise()
		b.awaitListening()

		leaveBus()
		b.unplug()
		b.awaitDown(modem.ErrUnplugged)
		b.firmware.Restart()
		if info := b.listensAfter(func() { plug("2") }); info.Device != path("2") || info.Interface != "wwan2" {
			b.Errorf("came back as %+v", info)
		}
	})
}

func TestRecoveryFromResetWithoutDisconnect(t *testing.T) {
	recovers(t, func(b *bench) {
		b.supervise()
		b.awaitListening()
		b.listensAfter(func() {
			b.firmware.Restart()
			b.awaitDown(modem.ErrRestarted)
		})
	})
}

func TestRecoveryFromSilence(t *testing.T) {
	recovers(t, func(b *bench) {
		b.supervise()
		b.awaitListening()
		b.firmware.SetSilent(true)
		b.awaitDown(modem.ErrSilent)
		b.listensAfter(func() { b.firmware.SetSilent(false) })
	})
}

func TestRecoveryFromSilenceAtStart(t *testing.T) {
	recovers(t, func(b *bench) {
		b.firmware.SetSilent(true)
		b.supervise()
		b.awaitDown(modem.ErrSilent)
		b.listensAfter(func() { b.firmware.SetSilent(false) })
	})
}

func TestRecoveryFromLateSIM(t *testing.T) {
	recovers(t, func(b *bench) {
		b.radio.Update(func(s *emu.State) { s.SIMReady = false })
		b.supervise()
		b.awaitDown(modem.ErrNotReady)
		// Retries have slowed to their usual pace by then.
		time.Sleep(2600 * time.Millisecond)
		b.listensAfter(func() { b.radio.Update(func(s *emu.State) { s.SIMReady = true }) })
	})
}
