package ctl

import (
	"bytes"
	"context"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/agent/mcptt"
	"mbmsd/hal/testenv"
)

// output can be read while a command writes it.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) await(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "output with "+text, func() bool { return strings.Contains(o.String(), text) })
}

type process struct {
	t              *testing.T
	line           string
	stdout, stderr output
	interrupt      func()
	exit           chan int
}

func start(t *testing.T, socket, line string) *process {
	ctx, cancel := context.WithCancel(t.Context())
	p := &process{t: t, line: line, interrupt: cancel, exit: make(chan int, 1)}
	go func() {
		p.exit <- Main(ctx, append([]string{"--socket", socket}, strings.Fields(line)...), &p.stdout, &p.stderr)
	}()
	return p
}

// ends waits for an exit code and a complaint, and gives the standard output.
func (p *process) ends(code int, complaint string) string {
	p.t.Helper()
	testenv.Eventually(p.t, "the end of "+p.line, func() bool { return len(p.exit) > 0 })
	if got, said := <-p.exit, p.stderr.String(); got != code || !strings.Contains(said, complaint) || complaint == "" && said != "" {
		p.t.Errorf("mbmsctl %s: exit %d and %q, want %d and %q", p.line, got, said, code, complaint)
	}
	return p.stdout.String()
}

func busyDaemon(t *testing.T) *apitest.Daemon {
	d := apitest.Start(t, apiserver.Options{})
	d.SetStatus(apitest.BusyStatus())
	return d
}

func TestWrongCommandLines(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	for line, complaint := range map[string]string{
		"":                                    "name a command",
		"stats":                               `no command "stats"`,
		"help stats":                          `no command "stats"`,
		"--loud status":                       "not defined: -loud",
		"status --loud":                       "Try 'mbmsctl help status'",
		"status now":                          "takes no argument",
		"status -- --json":                    `got "--json"`,
		"status --watch --interval 0s":        "the least is",
		"notify suspending":                   "at least one TMGI",
		"notify suspended 000001":             "want suspending or not-suspending",
		"notify suspending 12":                "6 or 12 hex digits",
		"notify suspending 000001 --others x": "6 or 12 hex digits",
		"join sip:g@x":                        "a group and a session id",
		"join sip:g@x sip:1@x":                "--deliver",
		"join g sip:1@x --deliver [::1]:1":    "want a scheme",
		"join sip:g@x sip:1@x --ttl 256":      "from 0 to 255",
		"leave":                               "one session id",
		"wait":                                "wants a condition",
		"wait forever":                        "want ready, modem,",
		"wait modem 000001":                   "too many",
		"wait listening fire":                 "hex digits",
		"wait ready --timeout -1s":            "negative",
	} {
		if out := start(t, d.Socket, line).ends(exitUsage, complaint); out != "" {
			t.Errorf("%s printed %q", line, out)
		}
	}
	if calls := d.Calls(); len(calls) > 0 {
		t.Errorf("the daemon got %q", calls)
	}
}

func TestHelpCoversEveryCommand(t *testing.T) {
	t.Parallel()
	socket := apitest.SocketPath(t)
	overview := start(t, socket, "--help").ends(exitOK, "")
	for _, cmd := range commands() {
		help := start(t, socket, "help "+cmd.name).ends(exitOK, "")
		if !strings.Contains(overview, cmd.summary) || !strings.Contains(help, "--socket PATH") || help != start(t, socket, cmd.name+" -h").ends(exitOK, "") {
			t.Errorf("help on %s:\n%s\n%s", cmd.name, overview, help)
		}
		for line := range strings.SplitSeq(overview+help, "\n") {
			if len(line) > pageWidth {
				t.Errorf("too wide: %s", line)
			}
		}
	}
	if got := start(t, socket, "version").ends(exitOK, ""); !strings.HasPrefix(got, "mbmsctl ") {
		t.Errorf("version is %q", got)
	}
}

func TestADaemonThatIsNotRunning(t *testing.T) {
	t.Parallel()
	socket := apitest.SocketPath(t)
	for _, line := range []string{"status", "status --json", "monitor", "metrics", "notify suspending 000001", "leave sip:1@x",
		"join sip:g@x sip:1@x --deliver 127.0.0.1:1"} {
		start(t, socket, line).ends(exitFailure, "mbmsctl: mbmsd is not running: nothing listens on "+socket+"\n")
	}
}

func TestNotifyTakesFlagsAnywhere(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	start(t, apitest.SocketPath(t), "notify suspending 00000100f110 --others 000003,000004 000002 --socket "+d.Socket).ends(exitOK, "")
	start(t, d.Socket, "notify not-suspending 000002").ends(exitOK, "")
	if got := d.Calls(); !slices.Equal(got, []string{"Notify(suspending [00000100F110 000002] [000003 000004])", "Notify(not-suspending [000002] [])"}) {
		t.Errorf("the daemon got %q", got)
	}
	d.Before(func(string) error { return apiserver.ErrUnknownBearer })
	start(t, d.Socket, "notify suspending 000009").ends(exitFailure, "unknown bearer")
}

const joinLine = "join sip:g@x sip:9@x --deliver 127.0.0.1:1"

func TestJoinPrintsItsOwnEventsUntilLeft(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	join := start(t, d.Socket, joinLine+" --deliver 239.0.0.1:2 --deliver-floor 127.0.0.1:3 --unicast 127.0.0.1:4 --interface br0 --ttl 5 --own-ssrc 0xFFFFFFFF")
	join.stdout.await(t, "not mapped")
	want := api.Session{Group: "sip:g@x", SessionID: "sip:9@x", Deliver: []string{"127.0.0.1:1", "239.0.0.1:2"}, DeliverFloor: []string{"127.0.0.1:3"},
		Unicast: "127.0.0.1:4", Interface: "br0", TTL: 5, OwnSSRC: new(mcptt.SSRC(0xFFFFFFFF))}
	if got := d.Sessions(); !reflect.DeepEqual(got, []api.Session{want}) {
		t.Errorf("joined %+v", got)
	}
	start(t, d.Socket, joinLine).ends(exitFailure, "session exists")
	for _, event := range []api.Event{
		{Kind: api.KindSession, SessionID: "sip:9@x;call=2", Group: "sip:g@x", State: api.StateLeft},
		{Kind: api.KindSession, SessionID: "sip:9@x", Group: "sip:g@x", Path: api.Broadcast, TMGI: new(apitest.TMGI(1)), UnicastNeeded: new(false), Reason: "mapped"},
		{Kind: api.KindSuspension, TMGI: new(apitest.TMGI(2)), State: "suspending"},
		{Kind: api.KindSuspension, TMGI: new(apitest.TMGI(1)), State: "suspending"},
		{Kind: api.KindPaging, Group: "sip:other@x"},
		{Kind: api.KindPaging, Group: "sip:g@x"},
	} {
		d.Publish(event)
	}
	start(t, d.Socket, "leave sip:9@x").ends(exitOK, "")
	var got []string
	for line := range strings.Lines(join.ends(exitOK, "")) {
		_, text, _ := strings.Cut(strings.TrimSpace(line), " ") // after the time
		got = append(got, text)
	}
	if !slices.Equal(got, []string{
		"session    sip:g@x unicast, unicast needed: the group is not mapped to a bearer",
		"session    sip:g@x broadcast on 00000100F110, unicast not needed: mapped",
		"suspension 00000100F110 suspending",
		"paging     sip:g@x",
		"session    sip:g@x left",
	}) {
		t.Errorf("join printed\n%s", strings.Join(got, "\n"))
	}
	start(t, d.Socket, "leave sip:9@x").ends(exitFailure, "no such session")
}

func TestJoinEndsWhenInterruptedOrAbandoned(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	join := start(t, d.Socket, joinLine)
	join.stdout.await(t, "unicast")
	join.interrupt()
	join.ends(exitOK, "")

	join = start(t, d.Socket, joinLine+" --json")
	join.stdout.await(t, `"path":"unicast"`)
	d.Close()
	join.ends(exitFailure, "connection to mbmsd has ended")
}

func TestMonitorPrintsThePresentThenChanges(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	monitor := start(t, d.Socket, "monitor --json")
	monitor.stdout.await(t, "sip:medic")
	d.Publish(api.Event{Kind: api.KindPaging, Group: "sip:g@x"})
	monitor.stdout.await(t, "paging")
	monitor.interrupt()
	var kinds []api.EventKind
	for line := range strings.Lines(monitor.ends(exitOK, "")) {
		var event api.Event
		if err := json.Unmarshal([]byte(line), &event); err != nil {
			t.Fatal(err)
		}
		kinds = append(kinds, event.Kind)
	}
	if !slices.Equal(kinds, []api.EventKind{"modem", "bearer", "bearer", "session", "session", "paging"}) {
		t.Errorf("monitor printed %q", kinds)
	}
}
