package armboard

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/wait"
)

// trialsVariable is set on the board. For each trial it has three words: the
// processor, the package, and the package to upgrade to.
const trialsVariable = "MBMSLAB_BOARD_TRIALS"

const (
	configPath = "/etc/mbmsd/mbmsd.toml"
	portPath   = "/dev/mbmsd-at"
	virtioPath = "/dev/virtio-ports/modem"
)

// OnBoard reports whether this process is the one that Run has started on the board.
func OnBoard() bool {
	commandLine, _ := os.ReadFile("/proc/cmdline")
	return os.Getenv(trialsVariable) != "" && strings.Contains(string(commandLine), "systemd.wants=lab.service")
}

// Try is the board's side of Run.
func Try(ctx context.Context) error {
	system, err := shell(ctx, `. /etc/os-release; echo "$PRETTY_NAME, Linux $(uname -rm), $(systemctl --version | head -n 1)"`)
	if err != nil {
		return err
	}
	report("%s", system)
	usb := &adapter{}
	for words := range slices.Chunk(strings.Fields(os.Getenv(trialsVariable)), 3) {
		t := &trial{arch: words[0], deb: words[1], laterDeb: words[2], usb: usb}
		if err := t.run(ctx); err != nil {
			journal, _ := shell(ctx, "journalctl --unit mbmsd --lines 25 --output cat")
			return fmt.Errorf("%w\nThe service's journal ends:\n%s", err, journal)
		}
	}
	fmt.Println(linePassed)
	return nil
}

func report(format string, args ...any) { fmt.Printf("\n"+lineReport+format+"\n", args...) }

// shell runs commands on the board, up to the first that fails.
func shell(ctx context.Context, script string) (string, error) {
	var trace strings.Builder
	cmd := exec.CommandContext(ctx, "sh", "-exc", script)
	cmd.Stderr = &trace
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w\n%s%s", err, out, &trace)
	}
	return strings.TrimSpace(string(out)), err
}

// check is shell for commands whose success is all that counts.
func check(ctx context.Context, script string) error {
	_, err := shell(ctx, script)
	return err
}

func eventually(ctx context.Context, script string) error {
	return wait.Until(ctx, script, func() bool {
		return wait.Sleep(ctx, 500*time.Millisecond) == nil && check(ctx, script) == nil
	})
}

// adapter is the emulated modem's way to the board's USB port.
type adapter struct{ cable *cable }

func (a *adapter) plug(ctx context.Context, r *rig.Rig) error {
	fmt.Println(linePlug)
	if err := eventually(ctx, "test -c "+portPath+" -a -c "+virtioPath); err != nil {
		return err
	}
	if a.cable == nil { // not sooner: until the host connects, the port reads as ended
		port, err := os.OpenFile(virtioPath, os.O_RDWR, 0)
		if err != nil {
			return err
		}
		a.cable = newCable(port)
	}
	if err := r.Modem.Plug(); err != nil {
		return err
	}
	pty, err := os.OpenFile(r.Modem.Path, os.O_RDWR|syscall.O_NOCTTY, 0)
	if err == nil {
		a.cable.plug(pty)
	}
	return err
}

// unplug leaves the modem's link, so that nothing but USB tells the daemon.
func (a *adapter) unplug(ctx context.Context) error {
	fmt.Println(lineUnplug)
	defer a.cable.unplug()
	return eventually(ctx, "test ! -e "+portPath)
}

// hear waits for a second of the first call that the server sent by broadcast alone.
func (t *trial) hear(ctx context.Context) error {
	call := t.rig.Calls[0]
	for range 20 {
		if err := t.rig.AwaitPath(ctx, call, api.Broadcast); err != nil {
			return err
		}
		copies := call.Progress(rig.User).Unicast
		if err := t.rig.Hear(ctx, call, packetRate); err != nil || call.Progress(rig.User).Unicast == copies {
			return err
		}
	}
	return errors.New("the call keeps falling back to unicast")
}
