// Package rigtest gives tests a running rig.
package rigtest

import (
	"context"
	"fmt"
	"os"
	"testing"

	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
)

// Main is for TestMain. It builds mbmsd once, for all of a package's tests and
// for the processes that they start.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "mbmsd")
	if err == nil && os.Getenv("MBMSD_TEST_EMULATED") == "" {
		var path string
		if path, err = daemon.Find(context.Background(), "", dir); err == nil {
			err = os.Setenv(daemon.PathVariable, path)
		}
	}
	status := 1
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	_ = os.RemoveAll(dir) // it is among the temporary files
	os.Exit(status)
}

// Start gives a rig whose daemon runs. At the test's end the daemon must stop
// cleanly, and if the test failed its log is shown. Set Options.Isolated only
// after testenv.InNamespace.
func Start(t testing.TB, o rig.Options) *rig.Rig {
	t.Helper()
	testenv.Native(t)
	r, err := rig.New(t.Context(), o)
	Must(t, err)
	t.Cleanup(func() {
		if err := r.Stop(); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			t.Logf("the server's view: %+v\nmbmsd's log ends:\n%s", r.View(), r.LogTail(60))
		}
		Must(t, r.Close())
	})
	Must(t, r.Start(t.Context()))
	return r
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
