package qmi_test

import (
	"context"
	"errors"
	"slices"
	"strings"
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

// short is a timeout that a test waits out. It still leaves a busy machine time to answer.
const short = time.Second

var optionalRequests = []qmux.ID{
	message.VersionInfo, message.Manufacturer, message.Model, message.Revision, message.GetSwitch, message.GetSystem,
	message.ServingSystem, message.GetTMGIs, message.GetSAIs, message.GetSignal, message.GetSignalExt,
	message.SetInterest, message.RegisterNAS, message.RegisterWDS,
}

// receiveThenLose takes a bearer through its life, whatever the transport.
func (r *rig) receiveThenLose() {
	r.Helper()
	r.watch(fire)
	r.activate(fire)
	r.expect(modem.SignalChanged{Areas: []modem.AreaSignal{{Area: 1, SNR: 18, TMGIs: []modem.TMGI{fire}}}})
	r.radio.Update(func(s *emu.State) { s.OnAir[0].Failing = true })
	r.expect(modem.FailingChanged{TMGIs: []modem.TMGI{fire}})
	r.radio.Update(func(s *emu.State) { s.OnAir[0].Failing = false })
	r.expect(modem.FailingChanged{TMGIs: []modem.TMGI{}})
	r.radio.Update(func(s *emu.State) { s.OnAir = s.OnAir[1:] })
	_ = r.expectLost(fire)
	r.expect(modem.SignalChanged{})
}

func TestBearerLife(t *testing.T) {
	t.Parallel()
	for name, faults := range map[string]qmiemu.Faults{
		"plain": {}, "indications first": {Overtake: true}, "a byte at a time": {Dribble: true}, "no outcomes": {NoOutcomes: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, qmiemu.Options{})
			r.modem.SetFaults(faults)
			r.open().receiveThenLose()
			if activated, malformed := count[modem.Activated](r), count[modem.Malformed](r); activated != 1 || malformed != 0 {
				t.Errorf("%d Activated and %d Malformed, want 1 and 0", activated, malformed)
			}
		})
	}
}

func TestOpenTellsTheRadioAndCloseLeavesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.must(r.radio.Activate(police)) // left by an earlier run
	r.config.Interface = "tun0"
	r.open()
	if active := r.radio.Active(); len(active) != 0 {
		t.Errorf("still active after Open: %v", active)
	}
	if count[modem.CoverageChanged](r) != 1 || count[modem.CellChanged](r) != 1 || count[modem.ServiceAreasChanged](r) != 1 {
		t.Errorf("Open emitted %+v", r.history())
	}
	want := modem.Info{
		Driver: "qmi", Device: r.config.Device, Interface: "tun0", Manufacturer: "mbmsd", Model: "Emulated QMI modem", Revision: "1",
		Capabilities: modem.Capabilities{
			Activation: modem.Supported, ServiceAreas: modem.Supported, Quality: modem.Supported, SuspensionNotice: modem.Unsupported,
		},
	}
	if got := r.driver.Info(); got != want {
		t.Errorf("Info is %+v, want %+v", got, want)
	}
	r.activate(fire)
	r.must(r.driver.Close())
	r.expectClients()
	if len(r.radio.Active()) != 0 || len(r.requests(message.StopNetwork)) != 1 || len(r.requests(message.Sync, message.SetFormat)) != 0 {
		t.Errorf("active %v after sending %v", r.radio.Active(), r.requests())
	}
	if r.driver.Activate(t.Context(), modem.Activation{TMGI: fire}) == nil {
		t.Error("a closed driver took an activation")
	}
}

func TestRadioChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{}).open()
	cell := modem.Cell{PLMN: modem.PLMN{MCC: 310, MNC: 26, MNCDigits: 3}, ID: 0xABCDEF1, TAC: 77, HasID: true, HasTAC: true}
	r.radio.Update(func(s *emu.State) { s.Cell, s.SAIs, s.Frequency = cell, []modem.SAI{9, 4}, 66536 })
	r.expect(modem.CellChanged{Cell: cell})
	r.expect(modem.ServiceAreasChanged{Serving: []modem.SAI{4, 9}})
	r.radio.Update(func(s *emu.State) { s.Coverage = modem.UnicastOnly })
	r.expect(modem.CoverageChanged{Coverage: modem.UnicastOnly})
	r.expect(modem.OnAirChanged{})
	r.expect(modem.ServiceAreasChanged{})
	r.radio.Update(func(s *emu.State) { s.Coverage = modem.NoService })
	r.expect(modem.CoverageChanged{Coverage: modem.NoService})
	r.expect(modem.CellChanged{})
}

func TestServingSystemStandsInForSystemInfo(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.modem.SetFaults(refusing(qmux.UnknownCommand, message.GetSystem, message.RegisterNAS))
	r.open().expect(modem.CellChanged{Cell: r.radio.State().Cell})
	r.must(r.driver.Watch(t.Context(), modem.Interest{Location: true}))
	r.radio.Update(func(s *emu.State) { s.Coverage = modem.NoService })
	r.expect(modem.CoverageChanged{Coverage: modem.NoService})
}

func TestOnlySwitchCallAndActivationAreEssential(t *testing.T) {
	t.Parallel()
	for _, code := range []qmux.Code{qmux.Success, qmux.UnknownCommand, qmux.NotReady} {
		r := newRig(t, qmiemu.Options{})
		r.modem.SetFaults(refusing(code, optionalRequests...))
		r.open().watch(fire)
		r.activate(fire)
		want := modem.Capabilities{Activation: modem.Supported, SuspensionNotice: modem.Unsupported}
		if got := r.driver.Info().Capabilities; got != want || len(r.history()) != 1 {
			t.Errorf("with code %d: capabilities %+v, events %+v", code, got, r.history())
		}
		r.must(r.driver.Close())
		r.expectClients()
	}
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		options qmiemu.Options
		spoil   func(*rig)
		want    error
	}{
		"no eMBMS": {qmiemu.Options{NoEMBMS: true}, func(*rig) {}, modem.ErrUnsupported},
		"no call":  {spoil: func(r *rig) { r.modem.SetFaults(refusing(qmux.NotSupported, message.StartNetwork)) }, want: modem.ErrUnsupported},
		"no SIM":   {spoil: func(r *rig) { r.radio.Update(func(s *emu.State) { s.SIMReady = false }) }, want: modem.ErrNotReady},
		"one id":   {qmiemu.Options{ClientIDs: 1}, func(*rig) {}, qmux.IDsExhausted},
		"absent":   {spoil: func(r *rig) { r.must(r.port.Unplug()) }, want: modem.ErrUnplugged},
		"silent":   {spoil: func(r *rig) { r.config.CommandTimeout = short; r.modem.SetSilent(true) }, want: modem.ErrSilent},
		"switch stays off": {spoil: func(r *rig) {
			r.config.CommandTimeout = short
			r.modem.SetFaults(refusing(qmux.Success, message.SetSwitch))
		}, want: modem.ErrNotReady},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.options)
			c.spoil(r)
			if _, err := qmi.Open(t.Context(), r.config, r.emit); !errors.Is(err, c.want) || !strings.Contains(err.Error(), r.config.Device) {
				t.Errorf("got %v, want %q and the device", err, c.want)
			}
			r.expectClients()
		})
	}
}

func TestOpenNoticesAModemWakingUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.modem.SetSilent(true)
	r.config.Trace = func(p modem.Protocol, d modem.Direction, data []byte) {
		if r.trace(p, d, data); len(r.requests()) == 2 {
			r.modem.SetSilent(false)
		}
	}
	r.open().activate(fire)
}

func TestFailedActivations(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{}).open()
	r.radio.Update(func(s *emu.State) { s.MaxActive = 1 })
	r.activate(fire)
	for tmgi, want := range map[modem.TMGI]error{absent: message.NotInMCCH, police: modem.ErrLimit} {
		r.must(r.driver.Activate(t.Context(), modem.Activation{TMGI: tmgi}))
		if cause := r.expectLost(tmgi); !errors.Is(cause, want) {
			t.Errorf("%v was lost to %q, want %q", tmgi, cause, want)
		}
	}
	r.modem.SetFaults(refusing(qmux.Internal, message.Activate))
	for _, tmgi := range []modem.TMGI{fire, police, {Service: 1}} {
		if r.driver.Activate(t.Context(), modem.Activation{TMGI: tmgi}) == nil {
			t.Errorf("activation of %v succeeded", tmgi)
		}
	}
	r.radio.Update(func(s *emu.State) { s.OnAir = nil })
	_ = r.expectLost(fire) // the refused repeat left it on the books
	if count[modem.Lost](r) != 3 {
		t.Errorf("a refusal was followed by Lost: %+v", r.history())
	}
}

func TestActivationWithoutOutcomeIsLostAndCancelled(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.config.ActivationTimeout = 50 * time.Millisecond
	r.modem.SetFaults(qmiemu.Faults{NoOutcomes: true, NoLists: true})
	r.must(r.open().driver.Activate(t.Context(), modem.Activation{TMGI: fire}))
	_ = r.expectLost(fire)
	testenv.Eventually(t, "the cancellation", func() bool { return len(r.radio.Active()) == 0 })
}

func TestAbandonedActivationIsCancelled(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{}).open()
	r.modem.SetFaults(qmiemu.Faults{Ignore: []qmiemu.Message{named(message.Activate)}})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := r.driver.Activate(ctx, modem.Activation{TMGI: fire}); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
	r.settle()
	r.must(r.radio.Activate(fire)) // the modem gets round to it after all
	r.indicate(message.Activate, qmux.New(0x01).U32(0), message.AppendTMGI(qmux.New(0x02), fire))
	testenv.Eventually(t, "the cancellation", func() bool { return len(r.radio.Active()) == 0 })
	if count[modem.Activated](r) != 0 {
		t.Error("Activated followed an error")
	}
}

func TestLossIsFoundWithoutIndications(t *testing.T) {
	t.Parallel()
	noLists := qmiemu.Faults{NoLists: true}
	noQueries := refusing(qmux.NotSupported, message.GetTMGIs)
	noQueries.NoLists = true
	for name, faults := range map[string][2]qmiemu.Faults{
		"by polling": {noLists, noLists}, "from coverage": {noQueries, noQueries}, "once queries fail": {noLists, noQueries},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, qmiemu.Options{})
			r.modem.SetFaults(faults[0])
			r.open().watch(fire)
			r.activate(fire)
			r.modem.SetFaults(faults[1])
			r.radio.Update(func(s *emu.State) { s.Coverage = modem.UnicastOnly })
			_ = r.expectLost(fire)
		})
	}
}

func TestPollsFollowInterest(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{}).open()
	staysQuiet := func(ids ...qmux.ID) func() bool {
		return func() bool {
			before := len(r.requests(ids...))
			time.Sleep(15 * r.config.PollInterval)
			return len(r.requests(ids...)) == before
		}
	}
	if !staysQuiet()() {
		t.Error("polled with no interest")
	}
	r.watch(police, modem.TMGI{Service: fire.Service})
	if !staysQuiet(message.GetSignal, message.GetSignalExt)() {
		t.Error("measured with no TMGI active")
	}
	r.indicate(message.InterestAsked)
	testenv.Eventually(t, "polls and a repeat of the interest", func() bool {
		return len(r.requests(message.GetSystem)) > 3 && len(r.requests(message.SetInterest)) == 2
	})
	if got := message.ReadTMGIs(r.requests(message.SetInterest)[1].TLVs.Read(0x01)); !slices.Equal(got, []modem.TMGI{fire, police}) {
		t.Errorf("service interest is %v", got)
	}
	r.activate(fire)
	r.watch()
	testenv.Eventually(t, "polls to stop", staysQuiet())
}

func TestSignalFallsBackThenBecomesUnknown(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.modem.SetFaults(refusing(qmux.NotReady, message.GetSignalExt))
	r.open().watch(fire)
	r.activate(fire)
	r.expect(modem.SignalChanged{Areas: []modem.AreaSignal{{Area: 1, SNR: 18}}})
	r.modem.SetFaults(refusing(qmux.NotReady, message.GetSignalExt, message.GetSignal))
	r.expect(modem.SignalChanged{})
}

func TestEndsOfAConversation(t *testing.T) {
	t.Parallel()
	ignoring := qmiemu.Faults{Ignore: []qmiemu.Message{named(message.GetTMGIs)}}
	for name, c := range map[string]struct {
		cause func(*rig)
		want  error
	}{
		"call ended":     {func(r *rig) { r.modem.EndCall() }, modem.ErrRestarted},
		"switched off":   {func(r *rig) { r.modem.SwitchOff() }, modem.ErrRestarted},
		"off indication": {func(r *rig) { r.indicate(message.SwitchChanged, qmux.New(0x01).U8(0)) }, modem.ErrRestarted},
		"out of call":    {func(r *rig) { r.modem.SetFaults(refusing(qmux.OutOfCall, message.GetTMGIs)) }, modem.ErrRestarted},
		"restart":        {func(r *rig) { r.modem.Restart() }, modem.ErrRestarted},
		"sync alone":     {func(r *rig) { r.indicate(message.Sync) }, modem.ErrRestarted},
		"WDS id revoked": {func(r *rig) { r.modem.Revoke(r.modem.Clients()[0]) }, modem.ErrRestarted},
		"unplugged":      {func(r *rig) { r.must(r.port.Unplug()); r.plug() }, modem.ErrUnplugged},
		"silent":         {func(r *rig) { r.modem.SetSilent(true) }, modem.ErrSilent},
		"WDS hangs":      {func(r *rig) { r.modem.SetFaults(ignoring) }, modem.ErrSilent},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, qmiemu.Options{})
			if errors.Is(c.want, modem.ErrSilent) {
				r.config.CommandTimeout = short
			}
			r.open().watch(fire)
			r.activate(fire)
			c.cause(r)
			r.expectEnd(c.want)
			r.must(r.driver.Close())
			r.modem.SetSilent(false)
			r.modem.SetFaults(qmiemu.Faults{})
			r.open().activate(fire)
			r.must(r.driver.Close())
			r.expectClients()
		})
	}
}

func TestNoiseAndOtherCallsAreSurvived(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{}).open()
	r.activate(fire)
	down := qmux.New(0x01).U8(message.CallDown).U8(0)
	r.modem.Inject([]byte("\r\nRDY\r\n"))
	r.indicate(message.TMGIsChanged, qmux.New(0x10).U8(0).U8(3))
	r.indicate(message.PacketStatus, down, qmux.New(0x13).U16(0x8004))
	r.modem.Inject(qmux.Frame{ID: message.PacketStatus, Client: qmux.Broadcast, Kind: qmux.Indication, TLVs: qmux.TLVs{down}}.Bytes())
	r.modem.Inject(qmux.Frame{ID: message.PacketStatus, Client: 9, Kind: qmux.Indication, TLVs: qmux.TLVs{down}}.Bytes())
	r.settle()
	if count[modem.Malformed](r) != 2 || count[modem.Lost](r) != 0 {
		t.Errorf("events: %+v", r.history())
	}
}

func TestDeclaredSuspensionIndication(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{Suspension: true})
	r.config.Suspension = qmiemu.SuspensionIndication()
	if r.open().driver.Info().Capabilities.SuspensionNotice != modem.Supported {
		t.Error("the notice is not among the capabilities")
	}
	for _, state := range []modem.SuspensionState{modem.Suspending, modem.NotSuspending} {
		r.radio.Notify(state, fire)
		r.expect(modem.Suspension{State: state, TMGIs: []modem.TMGI{fire}, Others: []modem.TMGI{police}})
	}
}

func TestSuspensionIndicationOfAnotherService(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	r.config.Suspension = &qmi.SuspensionIndication{Service: uint8(qmux.DMS), Message: 0x5556, TMGIsTLV: 0x01, Layout: qmi.Packed6}
	r.open().indicate(qmux.NewID(qmux.DMS, 0x5556), qmux.New(0x01).Bytes(fire.Bytes()).Bytes(police.Bytes()))
	r.expect(modem.Suspension{State: modem.Suspending, TMGIs: []modem.TMGI{fire, police}})
	r.must(r.driver.Close())
	r.expectClients()
}

func TestProbeChangesNothing(t *testing.T) {
	t.Parallel()
	for _, offered := range []modem.Support{modem.Supported, modem.Unsupported} {
		r := newRig(t, qmiemu.Options{NoEMBMS: offered == modem.Unsupported})
		got, err := qmi.Probe(t.Context(), r.config)
		r.must(err)
		want := modem.Capabilities{Activation: offered, ServiceAreas: offered, Quality: offered, SuspensionNotice: modem.Unsupported}
		if got.Info.Capabilities != want || got.Info.Model == "" || got.Transport != qmi.Direct ||
			got.Online != modem.Supported || got.Registered != modem.Supported || got.Cell != r.radio.State().Cell {
			t.Errorf("eMBMS %v: got %+v", offered, got)
		}
		if changes := r.requests(message.SetSwitch, message.StartNetwork, message.SetMode, message.SetFormat, message.Sync); len(changes) > 0 {
			t.Errorf("sent %v", changes)
		}
		r.expectClients()
	}
}

func TestReset(t *testing.T) {
	t.Parallel()
	r := newRig(t, qmiemu.Options{})
	other, _ := r.modem.Allocate(uint8(qmux.WDS))
	r.modem.SetFaults(refusing(qmux.WrongState, message.SetMode))
	if err := qmi.Reset(t.Context(), r.config); !errors.Is(err, qmux.WrongState) {
		t.Errorf("a refused reset gave %v", err)
	}
	r.expectClients(other)
	r.modem.SetFaults(qmiemu.Faults{})
	r.must(qmi.Reset(t.Context(), r.config))
	r.expectClients()
}
