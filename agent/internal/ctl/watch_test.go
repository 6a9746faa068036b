package ctl

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

const asCommand = "MBMSCTL_TEST_AS_COMMAND"

// TestMain lets the test binary stand in for mbmsctl inside a terminal.
func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(Main(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
	}
	m.Run()
}

func screen(p page, columns int) (text string) {
	for _, l := range p {
		text += l.render(false, columns) + "\n"
	}
	return text
}

func crowdedStatus(bearers, sessions int) api.Status {
	status := apitest.BusyStatus()
	status.Bearers = append(slices.Repeat(status.Bearers[1:], bearers), status.Bearers[0])
	status.Sessions = append(slices.Repeat(status.Sessions[1:], sessions), status.Sessions[0])
	return status
}

func TestLiveView(t *testing.T) {
	t.Parallel()
	golden(t, "watch-80x24-crowded.txt", screen(liveView(crowdedStatus(30, 30), 80, 24), 80))
	golden(t, "watch-132x24.txt", screen(liveView(apitest.BusyStatus(), 132, 24), 132))
}

func TestLiveViewFitsAnyWindow(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		columns, rows := rapid.IntRange(1, 200).Draw(t, "columns"), rapid.IntRange(1, 60).Draw(t, "rows")
		view := liveView(crowdedStatus(rapid.IntRange(0, 40).Draw(t, "bearers"), rapid.IntRange(0, 40).Draw(t, "sessions")), columns, rows)
		text := screen(view, columns)
		if len(view) > rows || slices.ContainsFunc(strings.Split(text, "\n"), func(l string) bool { return len(l) > columns }) {
			t.Fatalf("it does not fit:\n%s", text)
		}
		if columns >= 80 && rows >= 12 && (!strings.Contains(text, "sip:fire") || !strings.Contains(text, "00000100F110")) {
			t.Fatalf("the live call is not shown:\n%s", text)
		}
	})
}

func TestWatchWithoutATerminalRepeatsPlainly(t *testing.T) {
	t.Parallel()
	for flags, want := range map[string]string{"": "\nmbmsd 1.2.3 for", "--json": "}\n{\"version\":\"1.2.3\""} {
		socket := apitest.SocketPath(t)
		watch := start(t, socket, "status --watch --interval 50ms "+flags)
		watch.stderr.await(t, "not running")
		apitest.Start(t, apiserver.Options{Socket: socket}).SetStatus(apitest.BusyStatus())
		testenv.Eventually(t, "two statuses", func() bool { return strings.Count(watch.stdout.String(), want) >= 2 })
		watch.interrupt()
		if got := watch.ends(exitOK, "not running"); strings.Contains(got, "\x1b") {
			t.Errorf("control sequences in %q", got)
		}
	}
}

func TestWatchInTmux(t *testing.T) {
	t.Parallel()
	testenv.Native(t)
	path, server, d := testenv.Tool(t, "tmux"), apitest.SocketPath(t), busyDaemon(t)
	tmux := func(args ...string) string {
		t.Helper()
		said, err := exec.Command(path, append([]string{"-S", server, "-f", os.DevNull}, args...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("tmux %s: %v\n%s", args, err, said)
		}
		return string(said)
	}
	shows := func(want string) (text string) {
		t.Helper()
		testenv.Eventually(t, "a screen with "+want, func() bool {
			text = tmux("capture-pane", "-p")
			return strings.Contains(text, want)
		})
		return text
	}
	self, err := filepath.Abs(os.Args[0])
	if err != nil {
		t.Fatal(err)
	}
	script := fmt.Sprintf(`echo earlier; modes=$(stty -g); %s=1 "$0" --socket "$1" status --watch --interval 50ms; code=$?
		[ "$modes" = "$(stty -g)" ] && echo "exit $code, modes restored"; read line`, asCommand)
	tmux("new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script, self, d.Socket)
	defer tmux("kill-server")

	if text := shows("00000200F110"); !strings.HasPrefix(text, "mbmsd 1.2.3") || strings.Contains(text, "WHY") {
		t.Errorf("the first screen is\n%s", text)
	}
	tmux("resize-window", "-x", "140")
	shows("WHY")
	d.Close()
	shows("mbmsd is not running")
	apitest.Start(t, apiserver.Options{Socket: d.Socket})
	shows("No bearer is announced")
	tmux("send-keys", "q")
	if text := shows("exit 0, modes restored"); !strings.HasPrefix(text, "earlier\n") {
		t.Errorf("the last screen is\n%s", text)
	}
	if got := tmux("display-message", "-p", "#{cursor_flag}#{wrap_flag}#{alternate_on}"); got != "110\n" {
		t.Errorf("cursor, wrapping and alternate screen are %q", got)
	}
}
