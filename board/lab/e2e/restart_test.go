package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
	"mbmsd/modem/qmi/qmiemu"
)

func TestAcknowledgedMeansDurable(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers = 4
		b := start(t, o)
		crash := func(bearers int) {
			t.Helper()
			b.Kill()
			b.start()
			b.check(len(b.status().Bearers) == bearers, "want %d bearers, got %+v", bearers, b.status().Bearers)
		}
		for i, bearer := range b.Bearers {
			b.must(b.Server.Announce(t.Context(), bearer))
			crash(i + 1)
		}
		b.must(b.Server.Cancel(t.Context(), first))
		crash(3)
		b.await("the server to know the truth", func() bool { return len(b.View().Listening) == 3 && !b.View().Listening[first] })
		mode := sure(os.Stat(b.statePath())).Mode() | sure(os.Stat(filepath.Dir(b.statePath()))).Mode()
		b.check(mode&0o077 == 0, "others have access to the state: %v", mode)
	})
}

func TestTruthIsToldAfterACrash(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers, o.Protected = 2, true
		b, call := startCall(t, o)
		b.await("both bearers", func() bool { return b.View().Listening[second] })
		b.Kill()
		b.Modem.OffAir(second)
		b.start()
		b.told(not(listening(first)), listening(first), hearing(first))
		b.hearBroadcast(call)
		b.await("the lost bearer to be retracted", func() bool { return !b.View().Listening[second] })
	})
}

func TestRepeatedAnnouncementWritesNothing(t *testing.T) {
	t.Parallel()
	b := start(t, rig.Options{Bearers: 2})
	b.must(b.Announce(t.Context()))
	untouched := b.watchState()
	for range 3 {
		b.must(b.Announce(t.Context()))
	}
	untouched()
}

func TestUnusableStateIsSetAside(t *testing.T) {
	t.Parallel()
	b := start(t, rig.Options{Bearers: 1})
	for i, c := range []struct {
		warning string
		spoil   func() error
	}{
		{"damaged", func() error { return os.Truncate(b.statePath(), 60) }},
		{"another user", func() error { return b.Configure("user.mcptt_id = 'sip:bob@" + pf.Domain + "'") }},
	} {
		b.must(b.Announce(t.Context()))
		b.must(b.Stop())
		b.must(c.spoil())
		before, aside := string(sure(os.ReadFile(b.statePath()))), fmt.Sprint(b.statePath(), ".aside-", i+1)
		b.start()
		b.check(b.warns(c.warning) && b.warns(aside) && len(b.status().Bearers) == 0, "status: %+v", b.status())
		b.check(string(sure(os.ReadFile(aside))) == before, "%s is not the file that was there", aside)
	}
	b.refused(b.Announce(t.Context()), 403, "")
}

// mountTmpfs covers folders, for the calling goroutine and the processes that
// it starts. It needs testenv.InNamespace.
func mountTmpfs(t *testing.T, dirs ...string) {
	t.Helper()
	runtime.LockOSThread() // for good: the thread ends with the test
	err := unix.Unshare(unix.CLONE_NEWNS)
	if err == nil {
		err = unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	}
	for i := 0; err == nil && i < len(dirs); i++ {
		if err = unix.Mount("tmpfs", dirs[i], "tmpfs", 0, "size=256k"); err == nil {
			t.Cleanup(func() { _ = unix.Unmount(dirs[i], unix.MNT_DETACH) }) // so that the folder can be removed
		}
	}
	if err != nil {
		t.Skipf("missing: permission to mount a tmpfs in a mount namespace: %v", err)
	}
}

func TestFullAndReadOnlyDisk(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	disk, ctx := t.TempDir(), t.Context()
	mountTmpfs(t, disk)
	b := start(t, rig.Options{Isolated: true, Bearers: 3, Calls: 1, TOML: fmt.Sprintf("state_dir = %q", disk)})
	call, ballast := b.Calls[0], filepath.Join(disk, "ballast")
	b.must(b.Server.Announce(ctx, b.Bearers[1]))

	b.check(os.WriteFile(ballast, make([]byte, 1<<20), 0o600) != nil, "the disk did not fill")
	b.must(b.Server.Announce(ctx, b.Bearers[0]))
	b.check(b.warns("no space left"), "warnings: %q", b.status().Warnings)
	call.Talk()
	b.hearBroadcast(call)
	b.must(os.Remove(ballast))
	b.must(b.Server.Announce(ctx, b.Bearers[0]))
	b.check(!b.warns("no space left"), "the warning stays")

	b.skipReports()
	b.Kill()
	b.must(unix.Mount("", disk, "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	b.start()
	b.told(not(listening(first)), hearing(first))
	b.hearBroadcast(call)
	b.must(b.Server.Announce(ctx, b.Bearers[2]))
	b.check(b.warns("read-only"), "warnings: %q", b.status().Warnings)
	b.told(listening(third))
}

func TestCleanStopRetractsFirst(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers, o.Register = 2, !o.Attached
		b, call := startCall(t, o)
		b.must(b.Stop())
		view := b.View()
		b.check(len(view.Listening)+len(view.Sessions) == 0 && !view.Registered && call.Path() == api.Unicast, "the server believes %+v", view)
		b.awaitActive()
		_, err := os.Stat(b.Socket())
		b.check(os.IsNotExist(err), "the socket stays: %v", err)
	})
}

// Stop fails unless the daemon exits with 0 well before a SIP transaction times out.
func TestStopOutwaitsNeitherServerNorModem(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{device.DefaultDriver, device.QMI} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b, _ := startCall(t, rig.Options{Modem: driver, Register: true})
			b.Server.SetFault(pf.Fault{Silent: true})
			b.Modem.Firmware.SetSilent(true)
			began := time.Now()
			b.must(b.Stop())
			t.Log("stopped in", time.Since(began))

			b.Server.SetFault(pf.Fault{})
			b.start()
			b.told(not(listening(first)))
		})
	}
}

func TestSecondDaemonLeavesTheFirstAlone(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{})
	output, err := exec.CommandContext(t.Context(), os.Getenv(daemon.PathVariable), "--config", b.ConfigPath()).CombinedOutput()
	b.check(err != nil && strings.Contains(string(output), b.Socket()), "the second daemon: %v, %s", err, output)
	b.must(sure(api.Dial(t.Context(), b.Socket())).Close())
	b.hearBroadcast(call)
	b.heardWhole(call)
	b.toldNothing()
}

func TestCrashesDrainNoQMIClients(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{Modem: device.QMI})
	firmware := b.Modem.Firmware.(*qmiemu.Modem)
	held := len(firmware.Clients())
	for range 3 {
		b.Kill()
		b.start()
		b.told(not(listening(first)), listening(first))
	}
	b.hearBroadcast(call)
	b.check(held > 0 && len(firmware.Clients()) == held, "%d client ids became %v", held, firmware.Clients())
	b.must(b.Stop())
	b.check(len(firmware.Clients()) == 0, "client ids after a stop: %v", firmware.Clients())
}
