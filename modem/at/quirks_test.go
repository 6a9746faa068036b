package at_test

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"

	"mbmsd/hal/serial"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
)

// A bearer's whole life must look the same whatever the modem's manners.
func TestBearerLifeUnderEachFault(t *testing.T) {
	faults := map[string]atemu.Fault{
		"none": 0, "sticky echo": atemu.StickyEcho, "URC in reply": atemu.URCInReply, "outcome before OK": atemu.OutcomeFirst,
		"odd CEREG": atemu.OddCEREG, "NULs": atemu.NULs, "missing CR": atemu.MissingCR, "odd finals": atemu.OddFinals,
		"numeric finals": atemu.NumericFinals, "banners": atemu.Banners, "URCs on another port": atemu.NoURCs,
		"many at once": atemu.StickyEcho | atemu.URCInReply | atemu.OutcomeFirst | atemu.OddCEREG | atemu.NULs |
			atemu.MissingCR | atemu.OddFinals | atemu.Banners,
	}
	eachDialect(t, func(t *testing.T, dialect string) {
		for name, fault := range faults {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				liveThroughBearer(newRig(t, dialect, fault).open())
			})
		}
	})
}

func liveThroughBearer(r *rig) {
	if info := r.driver.Info(); info.Manufacturer != "mbmsd" || info.Model != "emulated "+info.Driver || info.Revision != "1.0" {
		r.t.Errorf("identity: %+v", info)
	}
	r.expect(modem.CellChanged{Cell: theCell})
	r.expect(modem.OnAirChanged{TMGIs: []modem.TMGI{police, fire}})
	r.watch().activate(fire).activate(police).expectReceiving(police, fire)

	r.takeOffAir(police)
	r.expectLost(police)
	r.expect(modem.OnAirChanged{TMGIs: []modem.TMGI{fire}})

	moved := modem.Cell{PLMN: police.PLMN, ID: 0xABCDEF1, TAC: 0x1F00, HasID: true, HasTAC: true}
	r.radio.Update(func(s *emu.State) { s.Cell = moved })
	r.expect(modem.CellChanged{Cell: moved})

	r.radio.Update(func(s *emu.State) { s.Coverage = modem.NoService })
	r.expectLost(fire)
	r.expect(modem.CoverageChanged{Coverage: modem.NoService})
	r.expect(modem.CellChanged{})

	r.radio.Update(func(s *emu.State) { s.Coverage = modem.MBMSCoverage })
	r.expect(modem.CellChanged{Cell: moved})
	r.activate(fire)
	r.must(r.driver.Deactivate(r.t.Context(), fire))
	r.expectReceiving()
	r.expectNone(is[modem.Malformed])
	r.expectNone(is[modem.Lost])
}

func TestCommandGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.NeedsGap)
	r.config.CommandGap = 25 * time.Millisecond
	r.open().activate(fire)
}

// impatient shortens the timeout for tests that wait one out. The modem in
// them answers at once or never, but the machine may be slow.
const impatient = 1500 * time.Millisecond

func TestIdentityWithoutOK(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.NoOKOnIdentity)
	r.config.CommandTimeout = 2 * impatient
	if info := r.open().driver.Info(); info.Manufacturer != "mbmsd" || info.Model != "emulated at-mediatek" {
		t.Errorf("identity: %+v", info)
	}
}

// The late OK belongs to AVAILABILITY_INFO. Taken for the result of ACTIVATE,
// it would report a bearer that is not on air.
func TestLateOKIsNotTheNextResult(t *testing.T) {
	t.Parallel()
	for name, markerReply := range map[string][]string{"markers work": nil, "markers refused": {"ERROR"}, "markers get a bare OK": {"OK"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "at-mbmscmd", 0)
			r.config.CommandTimeout = 2 * impatient
			if markerReply != nil {
				for _, marker := range []string{"AT+CFUN?", "AT+CPIN?", "AT+COPS?"} {
					r.modem.Override(marker, markerReply...)
				}
			}
			r.open().modem.Delay(`AT%MBMSCMD="AVAILABILITY_INFO"`, 2*impatient+impatient/5)
			r.request(offAir)
			r.expectLost(offAir)
			r.expectNone(is[modem.Activated])
			r.activate(fire)
		})
	}
}

func TestLeftoversOnThePortAreIgnored(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.must(r.open().driver.Close())
	for _, line := range []string{"OK", "RDY", "ERROR", "+VSUSP: 1,0,00001A00F110;", "+CPIN: NOT READY", "OK"} {
		r.modem.Inject(line)
	}
	r.open().activate(fire).expectNone(is[modem.Suspension])
}

func TestPortThatSpeaksBinary(t *testing.T) {
	t.Parallel()
	device := filepath.Join(t.TempDir(), "diag")
	port, err := emu.Plug(device, func(host io.ReadWriter) {
		noise := append(bytes.Repeat([]byte{0x7E, 0, 0xC4, 0x13}, 5000), '\r')
		for err := error(nil); err == nil; time.Sleep(time.Millisecond) {
			_, err = host.Write(noise)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	defer port.Unplug() //nolint:errcheck // the test is over
	_, err = at.Probe(t.Context(), at.Config{Device: device, CommandTimeout: 200 * time.Millisecond})
	if !errors.Is(err, modem.ErrSilent) {
		t.Errorf("got %v, want ErrSilent", err)
	}
}

func TestRestartIsNoticed(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		withBanner := newRig(t, dialect, 0).open().activate(fire)
		withBanner.modem.Restart()
		withBanner.expectEnd(modem.ErrRestarted)

		for _, hasCEREG := range []bool{true, false} {
			r := newRig(t, dialect, atemu.QuietRestart)
			if !hasCEREG {
				r.modem.Override("AT+CEREG", "ERROR")
			}
			r.open().watch().activate(fire).modem.Restart()
			r.expectEnd(modem.ErrRestarted)
			r.open().activate(fire)
		}
	})
}

func TestReturningEchoBetraysARestart(t *testing.T) {
	t.Parallel()
	terse := func(faults atemu.Fault) *rig {
		r := newRig(t, "at-mediatek", faults)
		for _, query := range []string{"AT+CEREG?", "AT+EMSEN?", "AT+EMSRV?", "AT+EMSLU?", "AT+EMSAIL?", "AT+EMSESS?"} {
			r.modem.Override(query, "ERROR")
		}
		r.open().watch().activate(fire).awaitRounds()
		return r
	}
	terse(atemu.StickyEcho) // an echo that never went off proves nothing
	r := terse(atemu.QuietRestart)
	r.modem.Restart()
	r.expectEnd(modem.ErrRestarted)
}

func TestEmptyListRepeatsTheSwitchThatCannotBeRead(t *testing.T) {
	t.Parallel()
	const enable = `AT%MBMSCMD="ENABLE_EMBMS",1`
	r := newRig(t, "at-mbmscmd", 0).open().watch().activate(fire)
	r.awaitRounds()
	if n := r.count(enable); n != 1 {
		t.Errorf("eMBMS was switched on %d times during reception", n)
	}
	r.modem.Override("AT%MBMSCMD?", "OK")
	r.expectLost(fire)
	testenv.Eventually(t, "eMBMS to be switched on again", func() bool { return r.count(enable) > 1 })
}

func TestBootBannerIsChecked(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.QuietRestart).open()
	rounds := r.count("AT+COPS?")
	r.modem.Inject("^SYSSTART")
	testenv.Eventually(t, "a check of the settings", func() bool { return r.count("AT+COPS?") > rounds })
	r.must(r.driver.Err())
	r.modem.Restart()
	r.modem.Inject("^SYSSTART")
	r.expectEnd(modem.ErrRestarted)
}

func TestURCPortCanBeChosenByInitCommand(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.NoURCs)
	r.config.InitCommands = []string{"AT+NOSUCH", `AT+QURCCFG="urcport","usbat"`}
	r.open().radio.Notify(modem.Suspending, fire)
	r.expect(modem.Suspension{State: modem.Suspending, TMGIs: []modem.TMGI{fire}, Others: []modem.TMGI{police}})
}

func TestUnplugClosesThePortAtOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0).open()
	r.must(r.unplug())
	r.expectEnd(modem.ErrUnplugged)
	if err := r.tryOpen(); !errors.Is(err, modem.ErrUnplugged) {
		t.Errorf("open while absent: %v", err)
	}
	r.plug()
	r.open().modem.Restart()
	r.expectEnd(modem.ErrRestarted)
	r.open() // the port is free without Close
}

func TestPortHeldByAnother(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0).open()
	if _, busy := errors.AsType[*serial.BusyError](r.tryOpen()); !busy {
		t.Error("a second driver was not told that the port is held")
	}
	r.activate(fire)
}

func TestOperatorFormatChangedByAnother(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	undo := r.modem.Override("AT+COPS=3,2", "OK")
	nameless := theCell
	nameless.PLMN = modem.PLMN{}
	r.open().expect(modem.CellChanged{Cell: nameless})
	undo()
	r.watch().expect(modem.CellChanged{Cell: theCell})
}
