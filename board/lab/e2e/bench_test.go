package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/modem"
)

func TestMain(m *testing.M) { rigtest.Main(m) }

var first, second, third = rig.TMGI(0), rig.TMGI(1), rig.TMGI(2)

// bench is a running rig whose steps end the test when they fail.
type bench struct {
	*rig.Rig
	t    *testing.T
	read int // reports that told has gone past
}

func start(t *testing.T, o rig.Options) *bench {
	t.Helper()
	return &bench{Rig: rigtest.Start(t, o), t: t}
}

// startCall gives a bench with one call, which is being heard by broadcast.
func startCall(t *testing.T, o rig.Options) (*bench, *rig.Call) {
	t.Helper()
	o.Bearers, o.Calls = max(o.Bearers, 1), 1
	b := start(t, o)
	b.must(b.Announce(t.Context()))
	b.Calls[0].Talk()
	b.hearBroadcast(b.Calls[0])
	b.skipReports()
	return b, b.Calls[0]
}

// inBothModes runs a test with the daemon's own user agent, and attached.
func inBothModes(t *testing.T, test func(*testing.T, rig.Options)) {
	t.Parallel()
	for _, mode := range []api.SignallingMode{api.ModeUserAgent, api.ModeAttached} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			test(t, rig.Options{Attached: mode == api.ModeAttached})
		})
	}
}

// sure is for setting a test up, where nothing is expected to fail.
func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (b *bench) must(err error) {
	b.t.Helper()
	rigtest.Must(b.t, err)
}

func (b *bench) check(holds bool, format string, args ...any) {
	b.t.Helper()
	if !holds {
		b.t.Fatalf(format, args...)
	}
}

func (b *bench) await(what string, holds func() bool) {
	b.t.Helper()
	if err := b.Await(b.t.Context(), what, holds); err != nil {
		status, _ := b.Status(b.t.Context())
		b.t.Fatalf("%v\nreports: %q\nstatus: %+v", err, b.Server.Reports(), status)
	}
}

func (b *bench) status() api.Status {
	b.t.Helper()
	status, err := b.Status(b.t.Context())
	b.must(err)
	return status
}

func (b *bench) awaitCount(counter string, least uint64) {
	b.t.Helper()
	b.await(fmt.Sprint(counter, " to reach ", least), func() bool { return b.status().Counters[counter] >= least })
}

func (b *bench) warns(text string) bool {
	return strings.Contains(strings.Join(b.status().Warnings, "\n"), text)
}

func (b *bench) awaitWarning(text string) {
	b.t.Helper()
	b.await("a warning of "+text, func() bool { return b.warns(text) })
}

// settle waits until the server has acknowledged all there is to say.
func (b *bench) settle() {
	b.t.Helper()
	b.await("no report to be owed", func() bool { return b.status().Signalling.Owed == 0 })
}

// Reports, in the words of pf.Report.
func listening(tmgi modem.TMGI) string { return fmt.Sprintf("listening on %s, general purpose", tmgi) }
func hearing(tmgi modem.TMGI) string {
	return fmt.Sprintf("listening on %s, session fire-session", tmgi)
}
func suspending(tmgi modem.TMGI) string { return fmt.Sprint("suspending ", tmgi) }
func not(report string) string          { return "not-" + report }

// told waits until the server has accepted these reports, in this order and
// after those of the last call. It gives the last.
func (b *bench) told(wanted ...string) (report pf.Report) {
	b.t.Helper()
	for _, want := range wanted {
		b.await("the report "+want, func() bool {
			unread := b.Server.Reports()[b.read:]
			i := slices.IndexFunc(unread, func(r pf.Report) bool { return r.Status == 200 && r.String() == want })
			if i >= 0 {
				report, b.read = unread[i], b.read+i+1
			}
			return i >= 0
		})
	}
	return report
}

func (b *bench) skipReports() {
	b.t.Helper()
	b.settle()
	b.read = len(b.Server.Reports())
}

func (b *bench) toldNothing() {
	b.t.Helper()
	b.settle()
	unread := b.Server.Reports()[b.read:]
	b.check(len(unread) == 0, "the server was told %q", unread)
}

func (b *bench) awaitPath(c *rig.Call, path api.Path) {
	b.t.Helper()
	b.await(fmt.Sprint("the server to choose ", path), func() bool { return c.Path() == path })
}

func (b *bench) hear(c *rig.Call, packets int) {
	b.t.Helper()
	b.must(b.Hear(b.t.Context(), c, packets))
}

// hearBroadcast waits for voice of which the server sent no unicast copy.
func (b *bench) hearBroadcast(c *rig.Call) {
	b.t.Helper()
	b.awaitPath(c, api.Broadcast)
	from := c.Progress(rig.User)
	b.await("voice by broadcast alone", func() bool {
		heard := b.Sink.Tally(c.Spec().SSRC, from.Sent, c.Progress(rig.User).Sent).Heard
		return heard >= c.Progress(rig.User).Unicast-from.Unicast+5
	})
}

// heardWhole ends the talk, and checks that each packet was heard exactly once.
func (b *bench) heardWhole(c *rig.Call) {
	b.t.Helper()
	c.Idle()
	err := b.Await(b.t.Context(), "every packet", func() bool { return c.Tally().Lost == 0 })
	b.check(err == nil && c.Tally().Doubled == 0, "%+v, %v", c.Tally(), err)
}

func (b *bench) awaitActive(tmgis ...modem.TMGI) {
	b.t.Helper()
	b.await(fmt.Sprint("the modem to receive just ", tmgis), func() bool { return slices.Equal(b.Modem.Radio.Active(), tmgis) })
}

func (b *bench) start() {
	b.t.Helper()
	b.must(b.Start(b.t.Context()))
}

func (b *bench) restart() {
	b.t.Helper()
	b.must(b.Stop())
	b.start()
}

func (b *bench) log() string { return b.LogTail(1 << 30) }

// reload sends SIGHUP, and waits until the daemon has taken the configuration.
func (b *bench) reload(extra string) {
	b.t.Helper()
	before := strings.Count(b.log(), "msg=reloaded")
	b.must(b.Configure(extra))
	b.must(b.Process.Signal(syscall.SIGHUP))
	b.await("the reload", func() bool { return strings.Count(b.log(), "msg=reloaded") > before })
}

func (b *bench) statePath() string { return filepath.Join(b.Dir, "state", "state.json") }

// watchState gives a check that the state file has not been written since.
func (b *bench) watchState() (untouched func()) {
	before := sure(os.Open(b.statePath())) // held, so that no later file gets its inode
	b.t.Cleanup(func() { before.Close() })
	return func() {
		b.t.Helper()
		b.check(os.SameFile(sure(before.Stat()), sure(os.Stat(b.statePath()))), "the state file was written")
	}
}

// keepsSecret checks the log, the status and the state file.
func (b *bench) keepsSecret(secrets ...string) {
	b.t.Helper()
	for place, text := range map[string]string{"log": b.log(), "status": fmt.Sprintf("%+v", b.status()), "state": string(sure(os.ReadFile(b.statePath())))} {
		for _, secret := range secrets {
			b.check(!strings.Contains(strings.ToLower(text), strings.ToLower(secret)), "the %s holds the secret %q", place, secret)
		}
	}
}

// carrier reaches the daemon in either mode.
func (b *bench) carrier(transport pf.Transport) pf.Carrier {
	if b.SIP == nil {
		return b.API.Receive
	}
	return b.SIP.Carrier(transport, b.DaemonSIP)
}

// otherServer announces under another identity. Its reports still come to b.Server.
func (b *bench) otherServer(identity mcptt.URI) *pf.Function {
	f := sure(pf.New(pf.Options{Identity: identity, KMS: b.KMS}))
	f.Serve(pf.Client{ID: rig.User, PublicID: pf.DefaultPublicID, Carrier: b.carrier(pf.UDP)})
	return f
}

// gpmsLine is the general purpose subchannel's place in the SDP of announcement.
const gpmsLine = 3

func inArea(tmgi modem.TMGI) usage.Announcement {
	return usage.Announcement{TMGI: tmgi, Areas: []modem.SAI{1}, GPMS: gpmsLine, ReportSuspension: true}
}

// announcement gives bodies for a test to spoil. The MIKEY message may be nil.
func announcement(gpms netip.AddrPort, mikey []byte, list ...usage.Announcement) []multipart.Part {
	description := sdp.Description{Lines: []sdp.Line{
		{Kind: sdp.Audio}, {Kind: sdp.Application}, {Kind: sdp.Application, Subchannel: mcptt.Subchannel{Group: gpms}, MIKEY: mikey},
	}}
	var latest usage.Form
	return []multipart.Part{
		{Type: usage.ContentType, Body: sure(usage.MarshalAnnouncements(latest, list...))},
		{Type: sdp.ContentType, Body: description.Marshal()},
	}
}

// refused checks the outcome of a MESSAGE to the daemon.
func (b *bench) refused(err error, status int, warning string) {
	b.t.Helper()
	var refusal *pf.Refusal
	b.check(errors.As(err, &refusal) && refusal.Status == status && strings.Contains(fmt.Sprint(refusal.Headers), warning),
		"got %v, want %d with a warning of %q", err, status, warning)
}

// monitor subscribes to events, and gives a way to wait for the next that matches.
func (b *bench) monitor() (next func(what string, matches func(api.Event) bool)) {
	stream, events := sure(b.API.Monitor(b.t.Context())), make(chan api.Event, 1024)
	go func() {
		for event, err := range stream {
			if err == nil {
				events <- event
			}
		}
	}()
	return func(what string, matches func(api.Event) bool) {
		b.t.Helper()
		b.await("an event: "+what, func() bool { return len(events) > 0 && matches(<-events) })
	}
}
