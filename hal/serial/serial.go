// Package serial opens a modem's character devices for non-blocking I/O, and
// says who or what is in the way when it cannot.
package serial

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	tarm "github.com/tarm/serial"
	"golang.org/x/sys/unix"
)

// DefaultBaud is the line speed used when Options gives none. USB modems ignore it.
const DefaultBaud = 115200

var bauds = []int{
	1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 500000, 576000,
	921600, 1000000, 1152000, 1500000, 2000000, 2500000, 3000000, 3500000, 4000000,
}

// Options describes a serial line, which is always 8N1 without flow control.
type Options struct {
	Baud int // 0 means DefaultBaud
}

// Validate reports whether Open would accept o.
func (o Options) Validate() error {
	if o.Baud != 0 && !slices.Contains(bauds, o.Baud) {
		return fmt.Errorf("baud rate %d: want one of %v", o.Baud, bauds)
	}
	return nil
}

// Port is an open device. Deadlines work, Close unblocks Read and Write, and
// any other read error, io.EOF included, means that the device is gone. Do not
// call Fd, which may make it blocking; use SyscallConn.
type Port struct {
	*os.File
	exclusive bool // TIOCEXCL is set
}

// Open opens a serial port in raw mode, for this process alone. Its error is a
// *BusyError, a *PermissionError, or wraps the system's, such as fs.ErrNotExist.
func Open(path string, options Options) (*Port, error) {
	return open(path, func(fd int) error {
		if err := options.Validate(); err != nil {
			return err
		}
		if !isTerminal(fd) {
			return errors.New("not a serial port")
		}
		return setUpLine(path, options)
	})
}

// OpenDevice is Open for a character device that has no line settings, such as
// cdc-wdm. A terminal standing in for one is put in raw mode.
func OpenDevice(path string) (*Port, error) {
	return open(path, func(fd int) error {
		if !isTerminal(fd) {
			return nil
		}
		return setUpLine(path, Options{})
	})
}

// Close releases the device at once, dropping output that it has not taken.
func (p *Port) Close() error {
	if raw, err := p.SyscallConn(); err == nil && p.exclusive {
		// Both fail on an unplugged port, where neither matters.
		_ = raw.Control(func(fd uintptr) {
			_ = unix.IoctlSetInt(int(fd), unix.TCFLSH, unix.TCOFLUSH) // or close waits 30 s for a dead modem
			_ = unix.IoctlSetInt(int(fd), unix.TIOCNXCL, 0)
		})
	}
	return p.File.Close()
}

func open(path string, setUp func(fd int) error) (*Port, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, explain(path, err)
	}
	exclusive, err := claim(fd, setUp)
	if err != nil {
		_ = unix.Close(fd) // first, so that we are not among the holders
		return nil, explain(path, err)
	}
	return &Port{File: os.NewFile(uintptr(fd), path), exclusive: exclusive}, nil
}

// claim locks the device before setting it up, so that a rival's line stays as it is.
func claim(fd int, setUp func(fd int) error) (exclusive bool, err error) {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return false, err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFCHR {
		return false, errors.New("not a character device")
	}
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return false, err
	}
	if err := setUp(fd); err != nil {
		return false, err
	}
	// On a pseudo-terminal TIOCEXCL lasts as long as the far side does, so it
	// would lock out our own successor after a kill.
	if !isTerminal(fd) || isPseudoTerminal(&stat) {
		return false, nil
	}
	return true, unix.IoctlSetInt(fd, unix.TIOCEXCL, 0)
}

// setUpLine borrows tarm/serial for the line settings only: its descriptor
// blocks, and cannot tell a timeout from an unplugged modem.
func setUpLine(path string, options Options) error {
	line, err := tarm.OpenPort(&tarm.Config{Name: path, Baud: cmp.Or(options.Baud, DefaultBaud)})
	if err != nil {
		return fmt.Errorf("set up the line: %w", err)
	}
	return line.Close()
}

func isTerminal(fd int) bool {
	_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	return err == nil
}

func isPseudoTerminal(stat *unix.Stat_t) bool {
	const firstMajor, lastMajor = 136, 143 // Unix98 slaves
	major := unix.Major(uint64(stat.Rdev)) //nolint:unconvert // 32 bits on MIPS
	return firstMajor <= major && major <= lastMajor
}

func explain(path string, cause error) error {
	switch {
	case errors.Is(cause, unix.EBUSY), errors.Is(cause, unix.EWOULDBLOCK):
		return &BusyError{Path: path, Holders: Holders(path)}
	case errors.Is(cause, fs.ErrPermission):
		return &PermissionError{Path: path, Fix: permissionFix(path, cause)}
	}
	return &fs.PathError{Op: "open", Path: path, Err: cause}
}
