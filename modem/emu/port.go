package emu

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Modem is an emulated modem's firmware, standing in a Radio.
type Modem interface {
	// Serve answers the host until reading from port fails. State inside the
	// modem outlives the call, as it outlives a host program.
	Serve(port io.ReadWriter)
	// Restart forgets all settings and active TMGIs and, if the port is being
	// served, shows what such a modem shows after booting.
	Restart()
	// SetSilent makes the modem ignore the host and volunteer nothing.
	SetSilent(bool)
}

// Port is a pseudo-terminal behind a symbolic link, as udev would name a USB
// modem's port.
type Port struct {
	link   string
	master *os.File
	slave  *os.File // held open, or the master would read EIO between two hosts
	served chan struct{}
}

// Plug makes a new raw pseudo-terminal, points link at it and runs serve on
// its far end. serve must return once reading fails.
func Plug(link string, serve func(io.ReadWriter)) (*Port, error) {
	master, slave, err := openPTY()
	if err != nil {
		return nil, fmt.Errorf("make a pseudo-terminal for %s: %w", link, err)
	}
	if info, err := os.Lstat(link); err == nil && info.Mode()&os.ModeSymlink != 0 {
		_ = os.Remove(link) // left by an earlier run; Symlink reports it if it stays
	}
	if err := os.Symlink(slave.Name(), link); err != nil {
		return nil, errors.Join(err, slave.Close(), master.Close())
	}
	p := &Port{link: link, master: master, slave: slave, served: make(chan struct{})}
	go func() {
		defer close(p.served)
		serve(master)
	}()
	return p, nil
}

// Unplug removes the link and hangs up on the host.
func (p *Port) Unplug() error {
	err := errors.Join(os.Remove(p.link), p.master.Close(), p.slave.Close())
	<-p.served
	return err
}

func openPTY() (master, slave *os.File, err error) {
	const flags = unix.O_RDWR | unix.O_NOCTTY | unix.O_NONBLOCK | unix.O_CLOEXEC
	fd, err := unix.Open("/dev/ptmx", flags, 0)
	if err != nil {
		return nil, nil, err
	}
	master = os.NewFile(uintptr(fd), "/dev/ptmx")
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	if err = errors.Join(err, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0), makeRaw(fd)); err == nil {
		slave, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), flags, 0)
	}
	if err != nil {
		return nil, nil, errors.Join(err, master.Close())
	}
	return master, slave, nil
}

func makeRaw(fd int) error {
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	t.Iflag, t.Oflag, t.Lflag = 0, 0, 0
	t.Cc[unix.VMIN], t.Cc[unix.VTIME] = 1, 0
	return unix.IoctlSetTermios(fd, unix.TCSETS, t)
}
