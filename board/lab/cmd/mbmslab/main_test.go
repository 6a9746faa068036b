package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/hal/testenv"
)

// asLab makes the test binary be mbmslab.
const asLab = "MBMSLAB_TEST_MAIN"

var must = rigtest.Must

func TestMain(m *testing.M) {
	if os.Getenv(asLab) != "" {
		main()
		return
	}
	rigtest.Main(m)
}

func lab(t *testing.T, args ...string) *exec.Cmd {
	testenv.Native(t)
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self, args...)
	cmd.Env = append(os.Environ(), asLab+"=1")
	return cmd
}

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func expect(t *testing.T, cmd *exec.Cmd, status int, patterns ...string) {
	t.Helper()
	output, _ := cmd.CombinedOutput()
	pattern := "(?s)" + strings.Join(patterns, ".*")
	if cmd.ProcessState.ExitCode() != status || !regexp.MustCompile(pattern).Match(output) {
		t.Errorf("%q: want exit status %d and %q, got %v:\n%s", cmd.Args[1:], status, pattern, cmd.ProcessState, output)
	}
}

func TestDemoOnEachModem(t *testing.T) {
	t.Parallel()
	var demos sync.WaitGroup // they mostly wait, so all run at once
	for _, driver := range device.Drivers() {
		cmd := lab(t, "demo", "--modem", driver)
		demos.Go(func() {
			expect(t, cmd, 0, driver, "protected by MIKEY-SAKKE", "is told: suspending", "is told: not-listening", "cancels bearer",
				`Suspension, with notice +\d+ +[1-9]\d* +\d+ +0 +0\n`, "The call was heard")
		})
	}
	demos.Wait()
}

func TestDemoWithTheSuspensionFromTheDiagnosticPort(t *testing.T) {
	t.Parallel()
	expect(t, lab(t, "demo", "--modem", "qmi", "--suspension", "diag"), 0, "by the MAC tap", "is told: suspending", "The call was heard")
	expect(t, lab(t, "demo", "--suspension", "diag"), 1, "only the qmi modem")
}

const onBroadcast = "phase lossless Talk\nannounce 00000100F110\ntalk fire\nawait broadcast fire\nhear 30\n"

func TestDemoInClearOnLoopback(t *testing.T) {
	t.Parallel()
	expect(t, lab(t, "demo", "--clear", "--link", "loopback", file(t, onBroadcast)), 0, "multicast on loopback", "control in clear", "The call was heard")
}

func TestDemoFailsUnlessTheCallIsHeard(t *testing.T) {
	t.Parallel()
	expect(t, lab(t, "demo", file(t, "talk fire\nhear 5")), 1, "not heard by broadcast")
	expect(t, lab(t, "demo", file(t, onBroadcast+"daemon kill\nsleep 200ms\ndaemon start\nhear 20")), 1, `were lost in the phase "Talk"`)
}

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	expect(t, lab(t), 2, "Usage", "demo")
	expect(t, lab(t, "dmeo"), 2, `unknown command "dmeo"`)
	expect(t, lab(t, "demo", "--modem", "bell"), 2, "want one of", "qmi")
	expect(t, lab(t, "demo", "--mbmsd", filepath.Join(t.TempDir(), "absent")), 1, "find mbmsd", "absent")
	expect(t, lab(t, "demo", file(t, "hear 1\ncancel 12")), 1, `file:2: cancel: TMGI "12"`)
	expect(t, lab(t, "kms", "extra"), 2, `unexpected "extra"`)
}

// TestServerModemAndKMSAlone follows docs/lab.md, with the usual ports.
func TestServerModemAndKMSAlone(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	dir := t.TempDir()
	security, err := lab(t, "kms", "--dir", dir).Output()
	must(t, err)

	modem := lab(t, "modem", "--device", filepath.Join(dir, "tty"))
	typed, err := modem.StdinPipe()
	must(t, err)
	must(t, modem.Start())
	fmt.Fprintln(typed, "await active 00000100F110\nradio\nawait inactive 00000100F110\nquit")

	sink, err := voice.Listen()
	must(t, err)
	defer sink.Close()
	config := file(t, fmt.Sprintf(`state_dir = "%[1]s/state"
socket = "%[1]s/socket"
user = {mcptt_id = "sip:alice@mcptt.example.org", public_id = "sip:alice@ims.example.org"}
sip = {listen = "127.0.0.1:5070", proxy = "127.0.0.1:5060", register = true}
modem = {driver = "at-mediatek", device = "%[1]s/tty", interface = "lo"}
session = [{group = "sip:fire@mcptt.example.org", session_id = "sip:fire-session@mcptt.example.org", deliver = "%[2]s"}]
%[3]s`, dir, sink.Addr(), security))

	server := lab(t, "server", "--kms", filepath.Join(dir, kmsFile), file(t,
		"await registered\nannounce 00000100F110\ncall fire 00000100F110\ntalk fire\nawait broadcast fire\nsleep 500ms\nview\ncancel 00000100F110\nawait not-listening 00000100F110"))
	var served sync.WaitGroup
	served.Go(func() { expect(t, server, 0, "REGISTER", "served by broadcast", "fit for broadcast") })
	testenv.Eventually(t, "the server's port", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:5060")
		return err == nil && conn.Close() == nil
	})
	mbmsd, err := daemon.Start([]string{os.Getenv(daemon.PathVariable), "--config", config}, nil, t.Output())
	must(t, err)
	defer mbmsd.Kill()
	served.Wait()
	must(t, modem.Wait())
	testenv.Eventually(t, "voice", func() bool { return sink.Heard(0x1000) > 0 })
}
