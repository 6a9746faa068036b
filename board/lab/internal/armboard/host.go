// Package armboard tries the packages on an emulated ARM board: Debian with
// systemd, under QEMU.
//
// The lab itself runs on the board too, so the board needs no network. Only the
// modem's control port leaves it: by a virtio port to the host, which feeds it
// back in as a USB serial adapter.
package armboard

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"mbmsd/board/lab/internal/pack"
)

// Lines on the console by which the board talks to the host.
const (
	linePlug   = "@plug"
	lineUnplug = "@unplug"
	linePassed = "@passed"
	lineReport = "@ " // the rest is for the user
)

// runLimit is in the host's time, of which a busy host gives the board little.
const runLimit = time.Hour

// Run builds the packages that o describes, in a folder of its own, boots the
// board and fails unless each package passes each step there.
func Run(ctx context.Context, o pack.Options) error {
	if _, err := exec.LookPath("qemu-system-aarch64"); err != nil {
		return fmt.Errorf("%w: install qemu-system-arm qemu-user-static mmdebstrap arch-test cpio kmod", err)
	}
	system, err := image(ctx, o.Out)
	if err != nil {
		return err
	}
	if o.Dir, err = os.MkdirTemp("", "mbmslab-board"); err != nil {
		return err
	}
	defer os.RemoveAll(o.Dir)
	fmt.Fprintln(o.Out, "Building the packages, and a later version of each.")
	if err := share(ctx, o); err != nil {
		return err
	}
	fmt.Fprintln(o.Out, "Booting.")
	return boot(ctx, system, o.Dir, o.Out)
}

// share fills the folder that the board mounts at /mnt.
func share(ctx context.Context, o pack.Options) error {
	o.Out = io.Discard
	later := o
	later.Source.Version += "+upgrade"
	if err := errors.Join(pack.Build(ctx, o), pack.Build(ctx, later)); err != nil {
		return err
	}
	var trials []string
	for _, arch := range o.Arches {
		trials = append(trials, arch.Name, o.Source.DebName(arch), later.Source.DebName(arch))
	}
	lab := o.Arches[0].Name + "/mbmslab"
	script := fmt.Sprintf("cd /mnt && cp %s /root && %s='%s' /root/mbmslab board\n", lab, trialsVariable, strings.Join(trials, " "))
	return os.WriteFile(filepath.Join(o.Dir, "run"), []byte(script), 0o644)
}

func qemu(ctx context.Context, system, dir string) *exec.Cmd {
	// With -icount the board's clock advances 1 ns an instruction, so a busy
	// host makes no timeout or watchdog expire.
	args := strings.Fields(`-M virt -cpu cortex-a53 -m 1024 -icount shift=0 -display none -nic none -no-reboot
		-monitor none -serial stdio
		-fsdev local,id=lab,path=.,security_model=none,readonly=on -device virtio-9p-pci,fsdev=lab,mount_tag=lab
		-device virtio-serial-pci -chardev socket,id=modem,path=modem.sock,server=on,wait=off -device virtserialport,chardev=modem,name=modem
		-device qemu-xhci -chardev socket,id=usb,path=usb.sock,server=on,wait=off -device usb-serial,chardev=usb,port=1`)
	cmd := exec.CommandContext(ctx, "qemu-system-aarch64", append(args,
		"-kernel", filepath.Join(system, kernelFile), "-initrd", filepath.Join(system, rootFile),
		"-append", "console=ttyAMA0 quiet panic=-1 systemd.wants=lab.service systemd.mask=getty.target")...)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func boot(ctx context.Context, system, dir string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	cmd := qemu(ctx, system, dir)
	console, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return err
	}
	err = errors.Join(serve(console, dir, out), ctx.Err())
	cancel()
	_ = cmd.Wait() // the console has told how it went
	return err
}

// serve obeys the board until it has passed or its console ends. QEMU attaches
// the USB adapter while its socket is connected.
func serve(console io.Reader, dir string, out io.Writer) error {
	var modem *cable
	var log []byte
	for lines := bufio.NewScanner(console); lines.Scan(); {
		switch line := strings.TrimSpace(lines.Text()); {
		case line == linePassed:
			return nil
		case strings.HasPrefix(line, lineReport):
			fmt.Fprintln(out, line[len(lineReport):])
		case line == lineUnplug && modem != nil:
			modem.unplug()
		case line == linePlug:
			if modem == nil {
				port, err := net.Dial("unix", filepath.Join(dir, "modem.sock"))
				if err != nil {
					return fmt.Errorf("reach the emulated modem: %w", err)
				}
				modem = newCable(port)
			}
			usb, err := net.Dial("unix", filepath.Join(dir, "usb.sock"))
			if err != nil {
				return fmt.Errorf("plug the modem in: %w", err)
			}
			modem.plug(usb)
		default:
			log = append(tail(log), line+"\n"...)
		}
	}
	return fmt.Errorf("the board did not pass; its console ends:\n%s", log)
}
