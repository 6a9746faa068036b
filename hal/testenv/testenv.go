// Package testenv gives tests what they need from the machine, or skips them
// and says why. Only tests import it.
//
// A skip that begins with "missing:" names something that can be installed or
// granted; .ci/run fails on those.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

// Tool gives the path of an installed program.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/usr/libexec/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	t.Skipf("missing: %s is not installed", name)
	return ""
}

// Root gives the top folder of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("no go.mod above the working directory")
	return ""
}

// Shared gives the path of a file in the "shared" folder beside the checkout,
// which holds other parties' samples and schemas that we may not redistribute.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("../shared/%s is not beside this checkout", name)
	}
	return path
}

// Native skips a test under qemu-user, which lacks some socket options and
// cannot execute the test's own binary. Such a run sets MBMSD_TEST_EMULATED.
func Native(t testing.TB) {
	t.Helper()
	if os.Getenv("MBMSD_TEST_EMULATED") != "" {
		t.Skipf("needs a real %s kernel interface, not qemu-user", runtime.GOARCH)
	}
}

// InNamespace runs the calling top-level test again in a process of its own,
// as root of new user and network namespaces where only loopback exists and is
// up. It returns true in that process; in the first it returns false, having
// taken over the other's result:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
func InNamespace(t *testing.T) bool {
	t.Helper()
	const marker = "MBMSD_TEST_NAMESPACE"
	if os.Getenv(marker) == t.Name() {
		if err := raiseLoopback(); err != nil {
			t.Fatalf("bring up loopback: %v", err)
		}
		return true
	}
	Native(t)
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=8m", "-test.run=^"+regexp.QuoteMeta(t.Name())+"$")
	cmd.Env = append(os.Environ(), marker+"="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	quoted := "\n| " + strings.ReplaceAll(strings.TrimSpace(string(output)), "\n", "\n| ")
	switch {
	case cmd.ProcessState == nil:
		t.Skipf("missing: permission to make user and network namespaces: %v", err)
	case err != nil:
		t.Errorf("in its namespace: %v%s", err, quoted)
	case strings.Contains(quoted, "--- SKIP: "+t.Name()+" "):
		t.Skip(quoted)
	default:
		t.Log(quoted)
	}
	return false
}

// Eventually waits for a condition. Its deadline is far off, so that a busy
// machine fails no test.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func raiseLoopback() error {
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return netlink.LinkSetUp(lo)
}
