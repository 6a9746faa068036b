package rig_test

import (
	"slices"
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/testenv"
)

var must = rigtest.Must

func TestMain(m *testing.M) { rigtest.Main(m) }

// hearByBroadcast waits until a call is heard with no help from unicast.
func hearByBroadcast(t *testing.T, r *rig.Rig, c *rig.Call) {
	t.Helper()
	must(t, r.AwaitPath(t.Context(), c, api.Broadcast))
	heard, unicast := c.Heard(), c.Progress(rig.User).Unicast
	must(t, r.Await(t.Context(), "voice by broadcast alone", func() bool {
		return c.Heard()-heard >= c.Progress(rig.User).Unicast-unicast+10
	}))
}

func checkCallsAreHeardWhole(t *testing.T, o rig.Options) {
	r := rigtest.Start(t, o)
	must(t, r.Announce(t.Context()))
	for _, c := range r.Calls {
		c.Talk()
	}
	for _, c := range r.Calls {
		hearByBroadcast(t, r, c)
		c.Idle()
		must(t, r.Await(t.Context(), "every packet", func() bool { return c.Tally().Lost == 0 }))
		if tally := c.Tally(); tally.Doubled > 0 || r.Sink.Strange() > 0 {
			t.Errorf("%s: %+v, and %d strange", c.Session.Group, tally, r.Sink.Strange())
		}
	}
}

func TestEachWayOfSignalling(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]rig.Options{
		"TCP":        {Transport: pf.TCP, Protected: true, TOML: "[sip]\ntransport = 'tcp'"},
		"registered": {Register: true},
		"attached":   {Attached: true, Protected: true},
		"early":      {SeparateFloor: true, Server: pf.Options{Form: usage.RootGPMS, Early: true}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o.Bearers, o.Calls = 1, 1
			checkCallsAreHeardWhole(t, o)
		})
	}
}

func TestManyBearersAndCalls(t *testing.T) {
	t.Parallel()
	checkCallsAreHeardWhole(t, rig.Options{Bearers: 3, MediaBearers: 100, Calls: 10, Protected: true})
}

func TestIPv6FromOneSourceOnVeth(t *testing.T) {
	t.Parallel()
	if testenv.InNamespace(t) {
		checkCallsAreHeardWhole(t, rig.Options{Isolated: true, Link: link.Veth, IPv6: true, SourceSpecific: true, Bearers: 1, Calls: 2})
	}
}

func TestMishaps(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	r, ctx := rigtest.Start(t, rig.Options{Isolated: true, Bearers: 1, Calls: 1}), t.Context()
	call := r.Calls[0]
	must(t, r.Announce(ctx))
	call.Talk()
	hearByBroadcast(t, r, call)
	for _, mishap := range [][2]func() error{
		{r.Modem.Unplug, r.Modem.Plug},
		{r.Modem.Link.Remove, r.Modem.Link.Restore},
		{r.Stop, func() error { return r.Start(ctx) }},
	} {
		must(t, mishap[0]())
		must(t, r.AwaitPath(ctx, call, api.Unicast))
		must(t, mishap[1]())
		hearByBroadcast(t, r, call)
	}
	r.Kill()
	must(t, r.Start(ctx))
	hearByBroadcast(t, r, call)
}

func TestAJoinedCallGetsFloorControlUnderAMuSiK(t *testing.T) {
	t.Parallel()
	r, ctx := rigtest.Start(t, rig.Options{Bearers: 1, Protected: true}), t.Context()
	call, err := r.AddCall()
	must(t, err)
	must(t, r.API.Join(ctx, call.Session))
	must(t, r.Announce(ctx))
	must(t, r.Server.DownloadMuSiK(ctx, call.Session.Group))
	call.Talk()
	hearByBroadcast(t, r, call)
	call.Idle()
	must(t, r.Await(ctx, "Floor Idle in clear", func() bool {
		return slices.ContainsFunc(r.Sink.Control(), func(packet []byte) bool {
			m, err := floor.Parse(packet)
			return err == nil && m.Type == floor.Idle
		})
	}))
}

func TestLocationReportsAreRecorded(t *testing.T) {
	t.Parallel()
	r, ctx := rigtest.Start(t, rig.Options{}), t.Context()
	must(t, r.AwaitStatus(ctx, "the cell", func(s api.Status) bool { return s.Modem.Ready }))
	must(t, r.Server.ConfigureLocation(ctx, location.Configuration{Wanted: &location.Wanted{Cell: true}}))
	must(t, r.Server.RequestLocation(ctx, "where"))
	cell := location.CellPlace(r.Modem.Radio.State().Cell)
	must(t, r.Await(ctx, "a location report", func() bool {
		return slices.ContainsFunc(r.Server.Reports(), func(report pf.Report) bool {
			return report.Location != nil && report.Location.ID == "where" && report.Location.Cell == cell
		})
	}))
}

func TestTheTallyShowsWhatThePathDropped(t *testing.T) {
	t.Parallel()
	packets := 0
	r := rigtest.Start(t, rig.Options{Bearers: 1, Calls: 1, Impair: func(_ api.Path, _ []byte, deliver func()) {
		if packets++; packets%2 == 0 {
			deliver()
		}
	}})
	call := r.Calls[0]
	for range 10 {
		call.SendVoice()
	}
	must(t, r.Await(t.Context(), "half the packets", func() bool { return call.Heard() == 5 }))
	if tally := call.Tally(); tally.Sent != 10 || tally.Lost != 5 {
		t.Errorf("got %+v", tally)
	}
}

func TestADaemonThatRefusesItsConfigurationIsNoticedAtOnce(t *testing.T) {
	t.Parallel()
	testenv.Native(t)
	r, err := rig.New(t.Context(), rig.Options{TOML: "[modem]\ncolour = 'red'"})
	must(t, err)
	defer r.Close()
	if err := r.Start(t.Context()); err == nil || !strings.Contains(err.Error(), "mbmsd ended with exit status") || !strings.Contains(r.LogTail(9), "colour") {
		t.Errorf("got %v, and the log %q", err, r.LogTail(9))
	}
}
