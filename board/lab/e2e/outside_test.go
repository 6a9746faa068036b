package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
)

// startOnHost gives a stopped bench on a host of its own, where the usual ports
// and folders are free. It needs testenv.InNamespace.
func startOnHost(t *testing.T, o rig.Options) *bench {
	t.Helper()
	for _, needed := range []string{testenv.Root(t), os.TempDir(), os.Getenv("HOME")} {
		if strings.HasPrefix(needed, "/run/") || strings.HasPrefix(needed, "/var/lib/") {
			t.Skipf("%s would be covered by the test's own /run and /var/lib", needed)
		}
	}
	mountTmpfs(t, "/run", "/var/lib")
	o.Isolated = true
	b := start(t, o)
	b.must(b.Stop())
	state := filepath.Dir(b.statePath())
	b.must(errors.Join(os.RemoveAll(state), os.Symlink("/var/lib/mbmsd", state), os.Symlink(api.DefaultSocket, b.Socket())))
	return b
}

// writeConfig replaces the rig's configuration, with its modem for /dev/ttyUSB2.
func (b *bench) writeConfig(text []byte) {
	b.t.Helper()
	b.must(os.WriteFile(b.ConfigPath(), bytes.ReplaceAll(text, []byte("/dev/ttyUSB2"), []byte(b.Modem.Path)), 0o600))
}

// background runs a program, with its children, until stop or the test's end.
func (b *bench) background(cmd *exec.Cmd) (stop func()) {
	b.t.Helper()
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &output, &output, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	b.must(cmd.Start())
	stop = sync.OnceFunc(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have failed already
		if _ = cmd.Wait(); b.t.Failed() {
			b.t.Logf("%s said:\n%s", cmd, &output)
		}
	})
	b.t.Cleanup(stop)
	return stop
}

func (b *bench) run(cmd *exec.Cmd) string {
	b.t.Helper()
	output, err := cmd.CombinedOutput()
	b.check(err == nil, "%s: %v\n%s", cmd, err, output)
	return string(output)
}

// awaitPort waits until a program has bound a UDP port of 127.0.0.1.
func (b *bench) awaitPort(port int) {
	b.t.Helper()
	b.await(fmt.Sprint("port ", port), func() bool {
		return bytes.Contains(sure(os.ReadFile("/proc/self/net/udp")), fmt.Appendf(nil, ":%04X 00000000:0000", port))
	})
}

// inbox is a call client's port.
type inbox struct {
	mu      sync.Mutex
	packets [][]byte
}

func (b *bench) newInbox(conn net.PacketConn) *inbox {
	in := new(inbox)
	b.t.Cleanup(func() { conn.Close() })
	go func() {
		for packet := make([]byte, 2048); ; {
			n, _, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			in.mu.Lock()
			in.packets = append(in.packets, bytes.Clone(packet[:n]))
			in.mu.Unlock()
		}
	}()
	return in
}

func (in *inbox) all() [][]byte {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Clone(in.packets)
}

func readFromCheckout(t *testing.T, path string) []byte {
	return sure(os.ReadFile(filepath.Join(testenv.Root(t), path)))
}
