package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
)

func TestReloadLeavesNoGapInVoice(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Protected = true
		b, call := startCall(t, o)
		b.reload("[[session]]\ngroup = 'sip:police@x'\nsession_id = 'sip:1@x'\ndeliver = '" + b.Sink.Addr().String() + "'")
		b.check(len(b.status().Sessions) == 2, "sessions: %+v", b.status().Sessions)

		for bad, warning := range map[string]string{"reception.colour = 'red'": "colour", "user.mcptt_id = 'sip:bob@x'": "restart"} {
			b.must(b.Configure(bad))
			b.must(b.Process.Signal(syscall.SIGHUP))
			b.awaitWarning(warning)
			b.check(len(b.status().Sessions) == 2, "the old settings went: %+v", b.status().Sessions)
		}
		for range 5 {
			b.reload("log_level = 'debug'")
			b.hear(call, 2)
		}
		b.check(len(b.status().Sessions) == 1 && !b.warns("reload"), "status: %+v", b.status())
		b.toldNothing()
		b.heardWhole(call)
	})
}

func TestReloadMovesSIP(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	b, call := startCall(t, rig.Options{Isolated: true, Bearers: 2})
	const moved = "sip = {listen = '127.0.0.1:5070', transport = 'tcp', register = true}"
	squatter := sure(net.ListenPacket("udp", "127.0.0.1:5070"))
	b.reload(moved)
	b.check(b.warns("address already in use"), "warnings: %q", b.status().Warnings)
	b.must(b.Server.Cancel(t.Context(), second))
	b.told(not(listening(second)))

	b.must(squatter.Close())
	b.reload(moved)
	b.await("a registration", func() bool { return b.View().Registered })
	b.must(b.Server.Announce(t.Context(), b.Bearers[1]))
	b.told(listening(second))
	b.check(!b.warns("reload"), "warnings: %q", b.status().Warnings)
	b.heardWhole(call)
}

func TestReloadChangesTheModem(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{device.DefaultDriver, device.QMI} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b, call := startCall(t, rig.Options{Modem: driver})
			renamed := filepath.Join(b.Dir, "renamed")
			b.reload(fmt.Sprintf("modem.device = %q", renamed))
			b.told(not(listening(first)))
			b.awaitActive()
			b.must(os.Symlink(b.Modem.Path, renamed))
			b.told(listening(first))
			b.hearBroadcast(call)
			b.Modem.Radio.Notify(modem.Suspending, first)
			b.told(suspending(first))
		})
	}
}

// TS 23.179 5.2.9a.2.
func TestBearersFromTheConfiguration(t *testing.T) {
	t.Parallel()
	b := start(t, rig.Options{Bearers: 2})
	const server = "sip:profile@" + pf.Domain
	configured := func(n int, more string) string {
		return fmt.Sprintf("[[bearer]]\ntmgi = '%s'\nserver = '%s'\nservice_areas = [1]\ngpms = '%s'\n%s\n", rig.TMGI(n), server, b.Bearers[n].GPMS, more)
	}
	b.reload(configured(0, ""))
	b.check(b.told(listening(first)).Server == server, "the report went elsewhere")
	b.restart()
	b.told(not(listening(first)), listening(first))

	b.reload(configured(0, "") + configured(1, "lifetime = '3s'"))
	b.told(listening(second), not(listening(second)))

	b.must(b.Configure(configured(0, "")))
	b.restart() // so that the state file knows nothing of the second
	b.reload(configured(0, "") + configured(1, ""))
	b.told(listening(second))
	b.Kill() // at once, and the bearers are withdrawn meanwhile
	b.must(b.Configure(""))
	b.start()
	b.await("both to be retracted", func() bool { return len(b.View().Listening) == 0 })
}

// sd_notify(3).
func TestSystemdIsKeptInformed(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "notify")
	systemd := sure(net.ListenPacket("unixgram", path))
	defer systemd.Close()
	notes := make(chan string, 4096)
	go func() {
		for note := make([]byte, 1024); ; {
			n, _, err := systemd.ReadFrom(note)
			if err != nil {
				return
			}
			notes <- string(note[:n])
		}
	}()
	b, call := startCall(t, rig.Options{Env: []string{"NOTIFY_SOCKET=" + path, fmt.Sprint("WATCHDOG_USEC=", (400 * time.Millisecond).Microseconds())}})
	notified := func(prefixes ...string) {
		t.Helper()
		for _, prefix := range prefixes {
			b.await(prefix, func() bool { return len(notes) > 0 && strings.HasPrefix(<-notes, prefix) })
		}
	}
	notified("READY=1", "STATUS=Listening to 1 of 1 bearers; 1 of 1 sessions on broadcast", "WATCHDOG=1", "WATCHDOG=1")
	b.reload("")
	notified("RELOADING=1\nMONOTONIC_USEC=", "READY=1")
	b.must(b.Modem.Unplug())
	b.awaitPath(call, api.Unicast)
	notified("STATUS=No modem: ")
	b.must(b.Stop())
	notified("STOPPING=1")
}

func TestStalledSystemdHoldsNothingUp(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "notify")
	systemd := sure(net.ListenPacket("unixgram", path)) // and never read
	defer systemd.Close()
	b, call := startCall(t, rig.Options{Env: []string{"NOTIFY_SOCKET=" + path, "WATCHDOG_USEC=20000"}})
	b.hear(call, aWhile)
	b.Modem.Radio.Notify(modem.Suspending, first)
	b.told(suspending(first))
	b.must(b.Stop())
}
