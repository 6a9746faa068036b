package ctl

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

func golden(t *testing.T, name, got string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || got != string(want) {
		t.Errorf("%s differs (%v); run with -update and review the change:\n%s", path, err, got)
	}
}

func TestStatusText(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	golden(t, "status-busy.txt", start(t, d.Socket, "status").ends(exitOK, ""))
	d.SetStatus(api.Status{
		Version: "1.2.3", User: "sip:alice@mcptt.example.org",
		Modem:      api.ModemStatus{Driver: "qmi", Device: "/dev/cdc-wdm0", Reason: "open /dev/cdc-wdm0: no such file or directory"},
		Link:       api.LinkStatus{Name: "wwan0", Reason: "no such interface"},
		Signalling: api.SignallingStatus{Mode: api.ModeAttached, Reason: "no call client is attached", Owed: 2},
	})
	golden(t, "status-down.txt", start(t, d.Socket, "status").ends(exitOK, ""))
}

const hostile = "a\x1b[2J\r\n\u009b\u202e\x7f\U000E0041\"\\z"

// spoil puts hostile text in every string that v reaches.
func spoil(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(v.String() + hostile)
	case reflect.Pointer:
		spoil(v.Elem())
	case reflect.Slice:
		for i := range v.Len() {
			spoil(v.Index(i))
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				spoil(value)
			}
		}
	}
}

func hostileStatus() api.Status {
	status := apitest.BusyStatus()
	status.Counters[hostile] = 1
	status.Tap.UnknownVersions = []string{"9"}
	spoil(reflect.ValueOf(&status))
	return status
}

func TestOutsideTextCannotDriveTheTerminal(t *testing.T) {
	t.Parallel()
	d := busyDaemon(t)
	d.SetStatus(hostileStatus())
	monitor := start(t, d.Socket, "monitor")
	monitor.stdout.await(t, "sip:medic")
	monitor.interrupt()
	asJSON := start(t, d.Socket, "status --json").ends(exitOK, "")
	outputs := []string{asJSON, monitor.ends(exitOK, ""), start(t, d.Socket, "status").ends(exitOK, ""),
		start(t, d.Socket, "metrics").ends(exitOK, ""), screen(liveView(hostileStatus(), 200, 50), 200)}

	d.Before(func(string) error { return &api.Error{Kind: api.ErrFailed, Reason: hostile} })
	failed := start(t, d.Socket, "status")
	failed.ends(exitFailure, "a[2J")
	for _, text := range append(outputs, failed.stderr.String()) {
		if strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) || strings.Contains(text, "\n\"\\z") {
			t.Errorf("control characters in %q", text)
		}
	}
	var status api.Status
	if err := json.Unmarshal([]byte(asJSON), &status); err != nil || !reflect.DeepEqual(status, hostileStatus()) {
		t.Errorf("JSON lost something (%v):\n%s", err, asJSON)
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	golden(t, "metrics.txt", start(t, busyDaemon(t).Socket, "metrics").ends(exitOK, ""))
}

func TestPromtoolAcceptsTheMetrics(t *testing.T) {
	t.Parallel()
	promtool, d := testenv.Tool(t, "promtool"), busyDaemon(t)
	check := func(text string) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), promtool, "check", "metrics")
		cmd.Stdin = strings.NewReader(text)
		return cmd.CombinedOutput()
	}
	for _, status := range []api.Status{{}, apitest.BusyStatus(), hostileStatus()} {
		d.SetStatus(status)
		if said, err := check(start(t, d.Socket, "metrics").ends(exitOK, "")); err != nil {
			t.Errorf("promtool: %v\n%s", err, said)
		}
	}
	if _, err := check("mbmsd_info{version=\"\\x1b\"} 1\n"); err == nil {
		t.Error("promtool accepts a bad escape, so its word is worth nothing")
	}
}
