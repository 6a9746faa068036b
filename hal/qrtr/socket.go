package qrtr

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// writeTimeout ends a send to a node that has stopped taking datagrams.
const writeTimeout = 2 * time.Second

// sockaddr is struct sockaddr_qrtr. x/sys has no type for it, hence the raw calls.
type sockaddr struct {
	family uint16
	_      uint16
	Addr
}

const sockaddrSize = unsafe.Sizeof(sockaddr{})

type socket struct {
	*os.File
	raw  syscall.RawConn
	node uint32
}

// Open makes a socket. The kernel gives it a port when it first sends, and
// tells the modem when it closes, even if the process was killed.
func Open() (Socket, error) {
	fd, err := unix.Socket(unix.AF_QIPCRTR, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return nil, fmt.Errorf("open a QRTR socket: %w (load the qrtr module, and allow AF_QIPCRTR in the service's unit)", err)
	} else if err != nil {
		return nil, fmt.Errorf("open a QRTR socket: %w", err)
	}
	var local sockaddr
	size := uint32(sockaddrSize)
	_, _, errno := unix.Syscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&local)), uintptr(unsafe.Pointer(&size)))
	s := &socket{File: os.NewFile(uintptr(fd), "qrtr"), node: local.Node}
	if s.raw, err = s.SyscallConn(); err != nil || errno != 0 {
		return nil, errors.Join(err, callError("getsockname", errno), s.Close())
	}
	return s, nil
}

func (s *socket) NameService() Addr { return Addr{s.node, ControlPort} }

func (s *socket) ReadFrom(p []byte) (int, Addr, error) {
	var from sockaddr
	var n uintptr
	var errno unix.Errno
	err := s.raw.Read(func(fd uintptr) bool {
		size := uint32(sockaddrSize)
		n, _, errno = unix.Syscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
			0, uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)))
		return errno != unix.EAGAIN
	})
	if err != nil || errno != 0 {
		return 0, Addr{}, errors.Join(err, callError("recvfrom", errno))
	}
	return int(n), from.Addr, nil
}

func (s *socket) WriteTo(p []byte, to Addr) error {
	if err := s.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	address := sockaddr{family: unix.AF_QIPCRTR, Addr: to}
	var errno unix.Errno
	err := s.raw.Write(func(fd uintptr) bool {
		_, _, errno = unix.Syscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)),
			0, uintptr(unsafe.Pointer(&address)), sockaddrSize)
		return errno != unix.EAGAIN
	})
	return errors.Join(err, callError("sendto", errno))
}

func callError(call string, errno unix.Errno) error {
	if errno == 0 {
		return nil
	}
	return fmt.Errorf("%s on a QRTR socket: %w", call, errno)
}
