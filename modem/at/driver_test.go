package at_test

import (
	"context"
	"errors"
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

func TestCommandsOnTheWire(t *testing.T) {
	want := map[string][]string{
		"at-mediatek": {"AT+EMSEN=1", `AT+EMSESS=1,"00001A00101",,,2,100,101,1,6300`, `AT+EMSESS=0,"00001A00101"`, "AT+EMSEN=0"},
		"at-huawei": {
			`AT^MBMSCMD="MBMS_SERVICE_ENABLER",1`, `AT^MBMSCMD="ACTIVATE",1,"00002600101"`,
			`AT^MBMSCMD="DEACTIVATE",1,"00002600101"`, `AT^MBMSCMD="MBMS_SERVICE_ENABLER",0`,
		},
		"at-mbmscmd": {
			`AT%MBMSCMD="ENABLE_EMBMS",1`, `AT%MBMSCMD="AVAILABILITY_INFO","00001A00101",2,100,1,6300,101,1,6300`,
			`AT%MBMSCMD="ACTIVATE","00001A00101",,0`, `AT%MBMSCMD="DEACTIVATE","00001A00101",,0`, `AT%MBMSCMD="ENABLE_EMBMS",0`,
		},
		"at-3gpp": {"AT+CEMBMSCFG=1", `AT+CEMBMSSRV=1,1,"00001A00101"`, `AT+CEMBMSSRV=0,1,"00001A00101"`, "AT+CEMBMSCFG=0"},
	}
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0).open().activate(fire)
		r.must(r.driver.Deactivate(t.Context(), fire))
		r.must(r.driver.Close())
		rest := want[dialect]
		testenv.Eventually(t, "the last command", func() bool { return slices.Contains(r.modem.Commands()[10:], rest[len(rest)-1]) })
		for _, command := range r.modem.Commands() {
			if len(rest) > 0 && command == rest[0] {
				rest = rest[1:]
			}
			for _, harmful := range []string{"AT+CLAC", "AT+COPS=2", "AT+CEMBMSDATA", "AT+CFUN="} {
				if strings.HasPrefix(command, harmful) {
					t.Errorf("sent %s", command)
				}
			}
		}
		if len(rest) > 0 {
			t.Errorf("%s is missing from %q", rest[0], r.modem.Commands())
		}
	})
}

func TestLeftoversAreStopped(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0)
		r.must(errors.Join(r.radio.Activate(fire), r.radio.Activate(police)))
		if left := r.open().radio.Active(); len(left) > 0 {
			t.Errorf("still active after Open: %v", left)
		}
		r.expectNone(is[modem.Activated])
	})
}

func TestCloseStopsReceptionQuietly(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0).open().activate(fire)
		r.must(r.driver.Close())
		r.expectReceiving()
		r.expectNone(is[modem.Lost])
		if r.driver.Activate(t.Context(), modem.Activation{TMGI: fire}) == nil {
			t.Error("Activate succeeded after Close")
		}
	})
}

func TestOnlyEnableAndActivateAreEssential(t *testing.T) {
	essential := map[string][]string{
		"at-mediatek": {"AT+EMSEN=1", "AT+EMSESS=1"},
		"at-huawei":   {`AT^MBMSCMD="MBMS_SERVICE_ENABLER"`, `AT^MBMSCMD="ACTIVATE"`, "AT^MBMSCMD?"},
		"at-mbmscmd":  {`AT%MBMSCMD="ENABLE_EMBMS"`, `AT%MBMSCMD="ACTIVATE"`},
		"at-3gpp":     {"AT+CEMBMSCFG=1", "AT+CEMBMSSRV=1"},
	}
	results := map[string][]string{"AT+EMSESS=1": {"OK", "+EMSESS: 1,1,00001a00101,,1"}, "AT^MBMSCMD?": {"^MBMSCMD: 1,00002600101,7", "OK"}}
	eachDialect(t, func(t *testing.T, dialect string) {
		for _, otherwise := range [][]string{{"ERROR"}, {"OK"}, {"+CME ERROR: 4"}, {"what?", "+EMSRV: x", "+CEREG: ,", "%MBMSCMD:?", "OK"}} {
			r := newRig(t, dialect, 0)
			r.modem.Override("AT", otherwise...)
			for _, command := range essential[dialect] {
				r.modem.Override(command, "OK")
				if lines, ok := results[command]; ok {
					r.modem.Override(command, lines...)
				}
			}
			r.open().watch().activate(fire).awaitRounds()
			r.expectNone(is[modem.Lost])
			r.expectNone(is[modem.ServiceAreasChanged])
			if r.driver.Info().Capabilities.ServiceAreas == modem.Supported {
				t.Errorf("with %q: SAIs count as supported", otherwise)
			}
		}
	})
}

func TestRefusedActivation(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0).open()
		r.request(offAir)
		r.expectLost(offAir)
		r.radio.Update(func(s *emu.State) { s.MaxActive = 1 })
		r.activate(fire).request(police)
		if cause := r.expectLost(police).Cause; errors.Is(cause, modem.ErrLimit) != (dialect == "at-mediatek") {
			t.Errorf("a full modem gave %v", cause)
		}
		r.expectNone(is[modem.Activated])
	})
}

func TestActivationWithoutOutcome(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.NoOutcome)
	r.config.ActivationTimeout = 50 * time.Millisecond
	r.open().request(fire)
	r.expectLost(fire)
	testenv.Eventually(t, "the request to be withdrawn", func() bool { return r.count("AT+EMSESS=0") == 1 })

	r.must(r.radio.Activate(fire))
	r.modem.Inject(`+EMSESS: 1,1,"00001A00101",,1`)
	r.expectReceiving()
	r.expectNone(is[modem.Activated])
}

func TestSessionDroppedWithoutAWord(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ dialect, refused string }{
		"list":          {"at-mediatek", "AT+EMSESS?"},
		"session query": {"at-mediatek", "AT+EMSLU"},
		"3GPP list":     {"at-3gpp", "AT+CEMBMSR"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.dialect, 0)
			r.modem.Override(c.refused, "ERROR")
			r.open().watch().activate(fire).activate(police).awaitRounds()
			r.radio.Deactivate(fire)
			r.expectLost(fire)
			r.awaitRounds()
			r.expectNone(is[modem.Lost])
		})
	}
}

func TestHuaweiLimits(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-huawei", 0).open().activate(fire)
	r.radio.Update(func(s *emu.State) { s.OnAir[0].Area = 2 })
	r.expectLost(fire)
	r.activate(fire)

	large := modem.TMGI{Service: 1000000, PLMN: home}
	r.request(large)
	if cause := r.expectLost(large).Cause; !strings.Contains(cause.Error(), "six decimal digits") {
		t.Errorf("cause: %v", cause)
	}
}

func TestOlderMiddleware(t *testing.T) {
	t.Parallel()
	if name := newRig(t, "at-mbmscmd", 0).open().driver.Info().Interface; name != "mbms0" {
		t.Errorf("interface %q", name)
	}
	r := newRig(t, "at-mbmscmd", 0)
	r.modem.Override(`AT%MBMSCMD="ENABLE_EMBMS"`, "ERROR")
	r.modem.Override("AT+C", "ERROR")
	r.open().activate(fire).expect(modem.CellChanged{Cell: modem.Cell{PLMN: home, ID: 0x101, HasID: true}})
}

func TestReplacedFormats(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-3gpp", 0)
	f := &r.config.Formats
	f.TMGI, f.Activate, f.Deactivate = "24.008", "AT+CEMBMSSRV=2,{tmgi},{area}", "AT+CEMBMSSRV=3,{tmgi}"
	f.List, f.ListLine, f.Changed = "AT+CEMBMSSRV=0", `^\+CEMBMSSRV: (?P<tmgi>\w+)/(?P<area>\d+)`, `^\+NEWS`
	f.SAIQuery, f.SAILine = "AT+CEMBMSSAI?", `^\+CEMBMSSAI: (?P<sais>.*)`
	r.modem.Override("AT+CEMBMSSRV=0", "+CEMBMSSRV: 00001A00F110/7", "OK")
	r.modem.Override("AT+CEMBMSSRV=2,00001A00F110,7", "OK")
	r.modem.Override("AT+CEMBMSSAI?", "+CEMBMSSAI: 5, 6", "OK")
	r.open().activate(fire).expect(modem.ServiceAreasChanged{Serving: []modem.SAI{5, 6}})
	r.modem.Override("AT+CEMBMSSRV=0", "OK")
	r.modem.Inject("+NEWS")
	r.expectLost(fire)
	testenv.Eventually(t, "the stop", func() bool { return r.count("AT+CEMBMSSRV=3,00001A00F110") == 1 })
}

func TestServiceAreasAndCoverage(t *testing.T) {
	t.Parallel()
	sais := make([]modem.SAI, modem.MaxSAIs)
	for i := range sais {
		sais[i] = modem.SAI(65535 - i)
	}
	for _, dialect := range []string{"at-mediatek", "at-mbmscmd"} {
		for _, fault := range []atemu.Fault{0, atemu.NoURCs} {
			r := newRig(t, dialect, fault).open().watch().activate(fire)
			r.radio.Update(func(s *emu.State) { s.SAIs, s.Coverage = sais, modem.UnicastOnly })
			r.expect(modem.ServiceAreasChanged{Serving: sais})
			r.expect(modem.CoverageChanged{Coverage: modem.UnicastOnly})
			r.expectLost(fire)
		}
	}
}

func TestSuspensionOvertakesAPendingCommand(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0)
		r.config.CommandTimeout = time.Minute
		asked := r.open().count("AT+CEREG?")
		r.modem.Override("AT+CEREG?")
		r.watch()
		testenv.Eventually(t, "a command to hang", func() bool { return r.count("AT+CEREG?") > asked })
		r.radio.Notify(modem.Suspending, fire)
		r.radio.Notify(modem.NotSuspending, fire, police)
		if e := r.await("a notice", is[modem.Suspension]).(modem.Suspension); e.State != modem.Suspending {
			t.Errorf("first came %+v", e)
		}
		r.expect(modem.Suspension{State: modem.NotSuspending, TMGIs: []modem.TMGI{fire, police}})
	})
}

func TestMalformedLinesAreCountedAndChangeNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0).open().activate(fire)
	r.flush()
	for r.take(func(modem.Event) bool { return true }) != nil {
		continue
	}
	for _, line := range []string{
		"+EMSRV: 9", "+EMSRV:", "+EMSRV: 2,3,1", `+EMSESS: 1,1,"00001A00101"`, `+EMSESS: 1,1,"zz",,0,2`, `+EMSLUI: 1,1,"zzzzzz00101",,1`,
		"+EMSLUI: 99999999999", "+EMSAILCF: 1,6300,2,100", "+EMSAILCF: 1,6300,1,65536", "+CEREG: many", `+CEREG: 1,"XYZ"`,
		"+VSUSP: 1,0,;", "+VSUSP: 1,0,00001A00F11;", "+VSUSP: 7", "\xff\xfe\x01", strings.Repeat("+EMSRV: 0", 1000),
	} {
		r.modem.Inject(line)
		r.flush()
		if r.take(is[modem.Malformed]) == nil {
			t.Errorf("%.40q was not counted", line)
		}
		r.expectNone(func(modem.Event) bool { return true })
	}
}

func TestSilence(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.config.CommandTimeout = impatient
	r.open().watch().modem.SetSilent(true)
	r.expectEnd(modem.ErrSilent)
	if err := r.tryOpen(); !errors.Is(err, modem.ErrSilent) {
		t.Errorf("open: %v", err)
	}
}

func TestOpenWaitsForABootingModem(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.config.CommandTimeout = 2 * impatient
	r.modem.SetSilent(true)
	var booting sync.WaitGroup
	defer booting.Wait()
	booting.Go(func() {
		for r.count("AT") == 0 && !t.Failed() {
			time.Sleep(time.Millisecond)
		}
		r.modem.SetSilent(false)
	})
	r.open().activate(fire)
}

func TestOpenObeysItsContext(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", 0)
	r.modem.Override("AT+EMSEN=1")
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := at.Open(ctx, r.config, func(modem.Event) {}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestOpenSaysWhyNot(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		command, reply string
		want           error
	}{
		{"AT+CPIN?", "+CME ERROR: 10", modem.ErrNotReady},
		{"AT+CPIN?", "+CME ERROR: SIM busy", modem.ErrNotReady},
		{"AT+CPIN?", "+CPIN: SIM PUK\r\nOK", modem.ErrNotReady},
		{"AT+CFUN?", "+CFUN: 4\r\nOK", modem.ErrNotReady},
		{"AT+EMSEN=1", "+CME ERROR: 14", modem.ErrNotReady},
		{"AT+EMSEN=1", "ERROR", modem.ErrUnsupported},
	} {
		r := newRig(t, "at-mediatek", 0)
		r.modem.Override(c.command, c.reply)
		if err := r.tryOpen(); !errors.Is(err, c.want) {
			t.Errorf("%s answered %q: got %v, want %v", c.command, c.reply, err, c.want)
		}
	}
}

func TestSIMLostLater(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0).open().activate(fire)
		r.radio.Update(func(s *emu.State) { s.SIMReady = false })
		r.expectEnd(modem.ErrNotReady)
	})
}

func TestNothingIsSentWithoutInterest(t *testing.T) {
	eachDialect(t, func(t *testing.T, dialect string) {
		r := newRig(t, dialect, 0).open()
		before := r.count("AT")
		time.Sleep(6 * r.config.PollInterval) // too short a sleep can only let a fault pass
		if after := r.count("AT"); after != before {
			t.Errorf("sent %q", r.modem.Commands()[before:])
		}
		r.watch().awaitRounds()
		r.must(r.driver.Watch(t.Context(), modem.Interest{}))
		before = r.count("AT+CEREG?")
		time.Sleep(6 * r.config.PollInterval)
		if after := r.count("AT+CEREG?"); after > before+1 {
			t.Errorf("%d rounds after the interest ended", after-before)
		}
	})
}

func TestTraceHidesInitArguments(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.StickyEcho)
	var trace strings.Builder
	r.config.InitCommands = []string{`AT+CGAUTH=1,1,"user","secret"`}
	r.config.Trace = func(_ modem.Protocol, d modem.Direction, line []byte) {
		trace.WriteString("><"[d:d+1] + string(line) + "\n")
	}
	r.must(r.open().driver.Close())
	if text := trace.String(); strings.Contains(text, "secret") || !strings.Contains(text, ">AT+CGAUTH=...\n<AT+CGAUTH=...\n<ERROR\n") {
		t.Errorf("trace:\n%s", text)
	}
}
