package diagnosis

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/testenv"
)

// ctlVariable passes the path of mbmsctl to a test in a namespace of its own.
const ctlVariable = "MBMSD_TEST_MBMSCTL"

var must = rigtest.Must

func TestMain(m *testing.M) {
	if os.Getenv(ctlVariable) != "" || os.Getenv("MBMSD_TEST_EMULATED") != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "mbmsd")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", dir, "mbmsd/agent/cmd/...").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, output))
	}
	_ = os.Setenv(ctlVariable, filepath.Join(dir, "mbmsctl"))
	_ = os.Setenv(daemon.PathVariable, filepath.Join(dir, "mbmsd"))
	m.Run()
}

func mbmsctl(t *testing.T, args ...string) (stdout, stderr string, exit int) {
	t.Helper()
	testenv.Native(t)
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(t.Context(), os.Getenv(ctlVariable), args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	must(t, cmd.Start())
	_ = cmd.Wait() // the exit code tells
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

type check struct{ Name, Outcome, Detail, Remedy string }

// expect runs the doctor until its verdict is as wanted, since a daemon may be slow to notice.
func expect(t *testing.T, args []string, holds func([]check) bool) {
	t.Helper()
	var text string
	defer func() {
		if t.Failed() {
			t.Log(text)
		}
	}()
	testenv.Eventually(t, "the doctor's verdict", func() bool {
		var report struct {
			OK     bool
			Checks []check
		}
		var exit int
		text, _, exit = mbmsctl(t, append([]string{"doctor", "--json", "--listen", "1s"}, args...)...)
		must(t, json.Unmarshal([]byte(text), &report))
		if failed := names(report.Checks, "failed") != ""; report.OK == failed || (exit == 1) != failed {
			t.Fatalf("exit code %d", exit)
		}
		return holds(report.Checks)
	})
}

func names(checks []check, outcome string) string {
	var found []string
	for _, c := range checks {
		if c.Outcome == outcome {
			found = append(found, c.Name)
		}
	}
	return strings.Join(found, " ")
}

// blames holds if just these checks fail, and one of them says the text.
func blames(failures, text string) func([]check) bool {
	return func(checks []check) bool {
		return names(checks, "failed") == failures &&
			slices.ContainsFunc(checks, func(c check) bool { return c.Remedy != "" && strings.Contains(c.Detail, text) })
	}
}

func socketOf(r *rig.Rig) []string { return []string{"--socket", r.Socket()} }

// inCall gives a rig whose call is heard by broadcast.
func inCall(t *testing.T, o rig.Options) *rig.Rig {
	t.Helper()
	o.Bearers, o.Calls = 1, 1
	r := rigtest.Start(t, o)
	must(t, r.Announce(t.Context()))
	r.Calls[0].Talk()
	must(t, r.AwaitPath(t.Context(), r.Calls[0], api.Broadcast))
	return r
}

// together runs subtests a few at a time, as they mostly wait.
func together[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	t.Parallel()
	var tests sync.WaitGroup
	room := make(chan struct{}, 8)
	for name, c := range cases {
		room <- struct{}{}
		tests.Go(func() {
			defer func() { <-room }()
			t.Run(name, func(t *testing.T) { test(t, c) })
		})
	}
	tests.Wait()
}
