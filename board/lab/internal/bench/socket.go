package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// stamped is a socket whose packets bear the kernel's time of arrival. Nobody
// waits on it, so a sender pays for no wake-up, and reading late skews nothing.
type stamped struct {
	fd      int
	packet  [2048]byte
	control struct {
		unix.Cmsghdr
		at unix.Timespec
	}
	buffer unix.Iovec
	header unix.Msghdr
}

func openStamped(domain int, bind func(fd int) error) (*stamped, error) {
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20) // the kernel grants what it will
	if err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1), bind(fd)); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	s := &stamped{fd: fd}
	s.buffer.Base = &s.packet[0]
	s.buffer.SetLen(len(s.packet))
	s.header = unix.Msghdr{Iov: &s.buffer, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.control))}
	return s, nil
}

// waiting yields the packets that have arrived. Each is valid until the next.
func (s *stamped) waiting(yield func(packet []byte, at time.Time) bool) {
	for {
		s.header.SetControllen(int(unsafe.Sizeof(s.control)))
		n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.header)), 0)
		if errno != 0 || !yield(s.packet[:n], time.Unix(s.control.at.Unix())) {
			return
		}
	}
}

func (s *stamped) discard() (packets int) {
	for range s.waiting {
		packets++
	}
	return packets
}

func (s *stamped) close() { _ = unix.Close(s.fd) }

// sink stands for the call client.
type sink struct {
	*stamped
	addr netip.AddrPort
}

func openSink() (s sink, err error) {
	host := [4]byte{127, 0, 0, 1}
	s.stamped, err = openStamped(unix.AF_INET, func(fd int) error {
		if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: host}); err != nil {
			return err
		}
		name, err := unix.Getsockname(fd)
		if err == nil {
			s.addr = netip.AddrPortFrom(netip.AddrFrom4(host), uint16(name.(*unix.SockaddrInet4).Port))
		}
		return err
	})
	if err != nil {
		return s, fmt.Errorf("open the sink: %w", err)
	}
	return s, nil
}

// overflowed counts the packets that reached the sink and found it full.
func (s sink) overflowed() int {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return int(info[unix.SK_MEMINFO_DROPS])
}

// openCapture sees the IPv4 packets on loopback that go to a port, by UDP or TCP.
func openCapture(port uint16) (*stamped, error) {
	const loopback, destinationPort, keep = 1, 22, 0xFFFF
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: destinationPort},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: keep},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	capture, err := openStamped(unix.AF_PACKET, func(fd int) error {
		ipv4 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
		return errors.Join(
			unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: loopback}))
	})
	if err != nil {
		return nil, fmt.Errorf("capture SIP on loopback: %w", err)
	}
	return capture, nil
}
