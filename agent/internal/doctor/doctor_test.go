package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
	"mbmsd/board"
	"mbmsd/hal/netif"
	"mbmsd/hal/serial"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/tap"
)

// hearing is a daemon in a call, some packets into it.
func hearing(packets uint64) api.Status {
	return api.Status{
		Modem: api.ModemStatus{Ready: true, Driver: "at-mediatek", Device: "/dev/ttyUSB2", Coverage: "mbms", PLMN: "00101", ServiceAreas: []modem.SAI{1}},
		Link:  api.LinkStatus{Name: "wwan0", Up: true}, Signalling: api.SignallingStatus{Mode: api.ModeUserAgent, Up: true},
		Bearers: []api.BearerStatus{{TMGI: modem.TMGI{Service: 1}, ServiceAreas: []modem.SAI{1}, InArea: true, Needed: true, Active: true,
			GPMS: "239.1.1.1:4000 from 192.0.2.1", Joined: true}},
		Sessions: []api.SessionStatus{{Group: "sip:fire@x", SessionID: "sip:1@x", Path: api.Broadcast, Media: "[ff3e::2]:4002", Joined: true,
			Traffic: api.Traffic{Broadcast: packets, Delivered: packets}}},
		Keys: &api.KeyStatus{Usable: true, ValidUntil: new(time.Time)}, Tap: &api.TapStatus{Open: true, MCCH: 1, Scheduling: 1},
		Counters: map[string]uint64{"control_accepted": packets / 25, "sip_messages_in": 1, "tap_matched": 1},
		Process:  api.ProcessStatus{PID: 7},
	}
}

func running() Facts {
	groups := []netip.Addr{netip.MustParseAddr("239.1.1.1"), netip.MustParseAddr("ff3e::2")}
	return Facts{
		Config: &config.Config{}, Window: 2 * time.Second,
		Daemon: &Daemon{Before: hearing(100), Status: hearing(200), Holders: []serial.Holder{{PID: 7, Name: "mbmsd"}}},
		Kernel: Kernel{Link: netif.Link{Name: "wwan0"}, Groups: groups, Routes: groups, Filter: netif.Filter{All: netif.FilterLoose}},
	}
}

func stopped() Facts {
	return Facts{
		Config: &config.Config{}, Kernel: Kernel{Link: netif.Link{Name: "wwan0"}},
		Probe: &board.Finding{SIM: at.SIMReady, Registered: modem.Supported,
			Info: modem.Info{Interface: "wwan0", Capabilities: modem.Capabilities{Activation: modem.Supported}}},
		Keys: hearing(0).Keys, Tap: &tap.Status{Open: true, Matched: 1},
	}
}

func named(r Report, outcome Outcome) string {
	var names []string
	for _, c := range those(r.Checks, func(c Check) bool { return c.Outcome == outcome }) {
		names = append(names, c.Name)
	}
	return strings.Join(names, " ")
}

func TestAHealthyBoard(t *testing.T) {
	t.Parallel()
	const all = "configuration daemon port sim registration embms coverage service-area tmgi link join route reverse-path packets keys sip tap"
	if r := Judge(running()); !r.OK || named(r, OK) != all {
		t.Errorf("with the daemon: %+v", r)
	}
	if r := Judge(stopped()); !r.OK || named(r, OK) != "configuration port sim registration embms link keys tap" {
		t.Errorf("without: %+v", r)
	}
}

// idle ends the call, and whatever else follows from a bearer that is not received.
func idle(f *Facts, s *api.Status, reason string) {
	s.Sessions, s.Counters["control_accepted"] = nil, f.Daemon.Before.Counters["control_accepted"]
	s.Bearers[0].Active, s.Bearers[0].Joined, s.Bearers[0].Reason = false, false, reason
}

func down(cause error, text string) func(*Facts, *api.Status) {
	return func(f *Facts, s *api.Status) {
		s.Modem = api.ModemStatus{Reason: fmt.Sprintf("%v: %s", cause, text), Coverage: "unknown"}
		s.Link.Up = false
		idle(f, s, "the modem is down")
	}
}

func silent(f *Facts, s *api.Status) {
	s.Sessions[0].Traffic, s.Counters["control_accepted"] = f.Daemon.Before.Sessions[0].Traffic, f.Daemon.Before.Counters["control_accepted"]
}

type breakage struct {
	outcome Outcome
	checks  string // all that fail; or one that must have another outcome, while none fails
	says    string
	apply   func(*Facts, *api.Status)
}

func (b breakage) judge(t *testing.T, f Facts) {
	t.Helper()
	var status *api.Status
	if f.Daemon != nil {
		status = &f.Daemon.Status
	}
	b.apply(&f, status)
	r := Judge(f)
	first, _, _ := strings.Cut(b.checks, " ")
	c := r.Checks[slices.IndexFunc(r.Checks, func(c Check) bool { return c.Name == first })]
	fails := b.outcome == Failed
	if c.Outcome != b.outcome || !strings.Contains(c.Detail+"; "+c.Remedy, b.says) || (c.Remedy != "") != fails || r.OK == fails || fails && named(r, Failed) != b.checks {
		t.Errorf("want %s %s with %q, got %+v and the failures %q", b.checks, b.outcome, b.says, c, named(r, Failed))
	}
}

func TestEachFaultOfARunningDaemonIsNamed(t *testing.T) {
	t.Parallel()
	type (
		F = Facts
		S = api.Status
	)
	for _, b := range []breakage{
		{Failed, "configuration", "line 3", func(f *F, _ *S) { f.Config, f.ConfigErr = nil, errors.New("line 3") }},
		{Failed, "configuration", "takes a restart", func(_ *F, s *S) { s.Warnings = []string{"disk", "reload refused: it takes a restart"} }},
		{NotChecked, "configuration", "may not", func(f *F, _ *S) { f.Config, f.ConfigErr = nil, fs.ErrPermission }},
		{OK, "daemon", "disk is full", func(_ *F, s *S) { s.Warnings = []string{"disk is full"} }},
		{Failed, "daemon", "restart", func(f *F, _ *S) { f.Daemon, f.DaemonErr = nil, errors.New("no answer") }},
		{Failed, "daemon", "join the group", func(f *F, _ *S) { f.Daemon, f.DaemonErr = nil, fs.ErrPermission }},

		{Failed, "port", "lsusb", down(modem.ErrUnplugged, "no such file")},
		{Failed, "port", "other ports", down(modem.ErrSilent, "no result")},
		{Failed, "port", "picocom", down(&serial.BusyError{Holders: []serial.Holder{{Name: "picocom"}}}, "")},
		{Failed, "port", "grant access", down(&serial.PermissionError{}, "")},
		{Failed, "port", `"ModemManager" (pid 9)`, func(f *F, _ *S) { f.Daemon.Holders[0] = serial.Holder{PID: 9, Name: "ModemManager"} }},
		{OK, "port", "answers", func(f *F, _ *S) { f.Daemon.Holders[0] = serial.Holder{PID: 9, Name: "qmi-proxy"} }},
		{Failed, "sim", "locked", down(modem.ErrNotReady, "its SIM is locked")},
		{Failed, "registration", "CFUN", down(modem.ErrNotReady, "its radio is off")},
		{Failed, "registration", "not registered", func(f *F, s *S) { s.Modem.Coverage = "no-service"; idle(f, s, "") }},
		{Failed, "embms", "vendor", down(modem.ErrUnsupported, "it answers none")},
		{Failed, "embms", "waits for", down(modem.ErrNotReady, "start the eMBMS call")},
		{Failed, "coverage", "no MBMS", func(f *F, s *S) { s.Modem.Coverage = "unicast-only"; idle(f, s, "") }},
		{Failed, "coverage", "antennas", func(_ *F, s *S) { s.Bearers[0].Reason = "the signal fell below 1 dB" }},
		{OK, "coverage", "is received", func(_ *F, s *S) { s.Modem.Coverage = "unknown" }},

		{Failed, "service-area", "areas: 8, 9; bearer 000001 is for 1", func(f *F, s *S) {
			s.Modem.ServiceAreas, s.Bearers[0].InArea = []modem.SAI{8, 9}, false
			idle(f, s, "")
		}},
		{OK, "service-area", "1 of 2", func(_ *F, s *S) { s.Bearers = append(s.Bearers, api.BearerStatus{Needed: true}) }},
		{NotChecked, "service-area", "does not tell", func(_ *F, s *S) { s.Modem.ServiceAreas = nil }},
		{Failed, "tmgi", "no bearer is announced", func(f *F, s *S) { idle(f, s, ""); s.Bearers = nil }},
		{Failed, "tmgi", "not in the MCCH", func(f *F, s *S) { idle(f, s, "not in the MCCH") }},
		{Failed, "tmgi", "and 5 more", func(f *F, s *S) { idle(f, s, ""); s.Bearers = slices.Repeat(s.Bearers, 9) }},
		{Failed, "tmgi", "announce that bearer", func(_ *F, s *S) { s.Sessions[0].Reason = "mapped to bearer 000009, which is not announced" }},

		{Failed, "link", "ip link set wwan0 up", func(_ *F, s *S) { s.Link.Up = false }},
		{Failed, "link", "modem.interface", func(f *F, s *S) { s.Link.Up, f.Kernel.Err = false, netif.ErrNoLink }},
		{Failed, "join", "in use", func(_ *F, s *S) { s.Bearers[0].Reason = "cannot join 239.1.1.1:4000: address already in use" }},
		{Failed, "join", "ff3e::2", func(f *F, _ *S) { f.Kernel.Groups = f.Kernel.Groups[:1] }},
		{OK, "join", "239.1.1.1 on", func(f *F, _ *S) { f.Kernel.Groups, f.Daemon.Before.Sessions = f.Kernel.Groups[:1], nil }},
		{NotChecked, "join", "namespace", func(f *F, _ *S) { f.Kernel = Kernel{Err: netif.ErrNoLink} }},
		{Failed, "route", "239.1.1.1", func(f *F, _ *S) { f.Kernel.Routes = f.Kernel.Routes[1:] }},
		{NotChecked, "route", "loopback", func(f *F, _ *S) { f.Kernel.Routes, f.Kernel.Link.Loopback = nil, true }},
		{Failed, "reverse-path", "no default route", func(_ *F, s *S) { s.Bearers[0].Reason = "cannot join: rp_filter=1 drops: no default route" }},
		{Failed, "reverse-path packets", "dropped 90", func(f *F, s *S) { silent(f, s); f.Kernel.Drops = 90 }},
		{OK, "reverse-path", "another link", func(f *F, _ *S) { f.Kernel.Drops = 90 }},

		{Failed, "packets", "tcpdump", silent},
		{Failed, "packets", "nothing came", func(_ *F, s *S) { s.Sessions[0].Traffic = api.Traffic{Broadcast: 100, Unicast: 50} }},
		{OK, "packets", "0 of calls", func(_ *F, s *S) { s.Sessions[0].Traffic = hearing(100).Sessions[0].Traffic }},
		{Failed, "packets", "lost 30 of 130", func(_ *F, s *S) { s.Sessions[0].Traffic.Lost = 30 }},
		{Failed, "packets", "deliver", func(_ *F, s *S) { s.Counters["deliver_failed"] = 1 }},
		{Failed, "packets", "overflowed", func(_ *F, s *S) { s.Counters["packets_overflowed"] = 1 }},
		{Failed, "packets", "none could be read", func(f *F, s *S) { silent(f, s); s.Sessions, s.Counters["packets_malformed"] = nil, 4 }},
		{NotChecked, "packets", "between calls", func(f *F, s *S) { silent(f, s); s.Sessions = nil }},

		{Failed, "keys", "ran out", func(_ *F, s *S) { s.Keys = &api.KeyStatus{Reason: "the keys ran out"} }},
		{Failed, "keys", "cannot be opened", func(f *F, s *S) { idle(f, s, "the bearer's key cannot be opened") }},
		{Failed, "keys", "cs_ids", func(_ *F, s *S) { s.Counters["srtcp_forged"] = 3 }},
		{OK, "keys", "valid", func(f *F, s *S) { f.Daemon.Before.Counters["srtcp_forged"], s.Counters["srtcp_forged"] = 3, 3 }},
		{NotChecked, "keys", "[security]", func(_ *F, s *S) { s.Keys = nil }},

		{Failed, "sip", "sip.proxy", func(_ *F, s *S) { s.Signalling.Up = false }},
		{Failed, "sip", "call client", func(_ *F, s *S) { s.Signalling = api.SignallingStatus{Mode: api.ModeAttached} }},
		{Failed, "sip", "503", func(_ *F, s *S) { s.Signalling.Owed, s.Signalling.LastError = 1, "503" }},
		{Failed, "sip", "message refused", func(_ *F, s *S) { s.Bearers[0].Configured, s.Counters["messages_refused"] = true, 1 }},
		{Failed, "sip", "sip.trusted", func(_ *F, s *S) { s.Bearers[0].Configured, s.Counters["sip_untrusted"] = true, 1 }},
		{NotChecked, "sip", "nothing", func(_ *F, s *S) { s.Counters["sip_messages_in"] = 0 }},

		{Failed, "tap", "no such file", func(_ *F, s *S) { s.Tap = &api.TapStatus{Reason: "no such file"} }},
		{Failed, "tap", "MCH blocks", func(_ *F, s *S) { s.Tap.Scheduling, s.Counters["tap_matched"] = 0, 0 }},
		{Failed, "tap", "do not fit", func(_ *F, s *S) { s.Counters["tap_matched"] = 0 }},
		{Failed, "tap", "v99", func(_ *F, s *S) { s.Tap.UnknownVersions, s.Counters["tap_matched"] = []string{"v99"}, 0 }},
		{NotChecked, "tap", "[modem.tap]", func(_ *F, s *S) { s.Tap = nil }},
	} {
		b.judge(t, running())
	}
}

func TestEachFaultThatAProbeShowsIsNamed(t *testing.T) {
	t.Parallel()
	type (
		F = Facts
		S = api.Status
	)
	for _, b := range []breakage{
		{Failed, "configuration", "--config", func(f *F, _ *S) { f.Config, f.ConfigErr = nil, fs.ErrNotExist }},
		{Failed, "configuration", "credential", func(f *F, _ *S) { f.ConfigErr = fs.ErrNotExist }},
		{Failed, "port", "no modem is plugged in", func(f *F, _ *S) {
			f.Probe, f.Kernel = &board.Finding{Err: errors.New("no modem is plugged in")}, Kernel{Err: netif.ErrNoLink}
		}},
		{Failed, "sim", "missing", func(f *F, _ *S) { f.Probe.SIM, f.Probe.Registered = at.SIMMissing, modem.Unsupported }},
		{NotChecked, "sim", "has not told", func(f *F, _ *S) { f.Probe.SIM, f.Probe.Registered = at.SIMUnknown, modem.SupportUnknown }},
		{Failed, "registration", "radio is off", func(f *F, _ *S) { f.Probe.RadioOff = true }},
		{Failed, "registration", "not registered", func(f *F, _ *S) { f.Probe.Registered = modem.Unsupported }},
		{Failed, "embms", "at-huawei", func(f *F, _ *S) { f.Probe.Info.Capabilities.Activation = modem.Unsupported }},
		{NotChecked, "embms", "does not tell", func(f *F, _ *S) { f.Probe.Info.Capabilities.Activation = modem.SupportUnknown }},
		{Failed, "link", "no such link", func(f *F, _ *S) { f.Kernel = Kernel{Err: netif.ErrNoLink} }},
		{Failed, "link", "was found", func(f *F, _ *S) { f.Probe.Info.Interface, f.Kernel = "", Kernel{Err: netif.ErrNoLink} }},
		{Failed, "keys", "credential", func(f *F, _ *S) { f.Keys = &api.KeyStatus{} }},
		{NotChecked, "tap", "only while", func(f *F, _ *S) { f.Tap = &tap.Status{Open: true} }},
	} {
		b.judge(t, stopped())
	}
}
