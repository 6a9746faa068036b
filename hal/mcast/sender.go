package mcast

import (
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Target is a host, or a multicast group on a link.
type Target struct {
	Addr netip.AddrPort
	Link string // of a group
	TTL  uint8  // of a group; 0 means 1
}

// Sender sends to one target. It has a socket of its own, so that a target
// that is slow or unreachable fills nobody else's queue.
type Sender struct {
	fd     int
	target Target
	name   []byte // the target's sockaddr; nil if the socket is connected
	batch  *vector
}

// NewSender makes a Sender. The target need not be reachable yet, but its link must exist.
func NewSender(target Target) (*Sender, error) {
	s := &Sender{target: target, batch: new(vector)}
	_, err := open(target.Addr.Addr(), func(fd int) error {
		s.fd = fd
		// Connecting saves a route look-up for each packet. It also fixes the
		// source address, which anywhere but on loopback may change under us.
		if target.Addr.Addr().IsLoopback() && unix.Connect(fd, sockaddr(target.Addr, 0)) == nil {
			return nil
		}
		s.name = rawSockaddr(target.Addr)
		if target.Link == "" {
			return nil
		}
		link, err := net.InterfaceByName(target.Link)
		if err != nil {
			return fmt.Errorf("interface %q: %w", target.Link, err)
		}
		return s.Aim(link.Index)
	})
	if err != nil {
		return nil, fmt.Errorf("send to %s: %w", target.Addr, err)
	}
	return s, nil
}

// Aim sends a group's packets by the link with this index, for when the
// target's link has been made anew.
func (s *Sender) Aim(link int) error {
	level, hops := unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS
	var err error
	if s.target.Addr.Addr().Is4() {
		level, hops = unix.IPPROTO_IP, unix.IP_MULTICAST_TTL
		err = unix.SetsockoptIPMreqn(s.fd, level, unix.IP_MULTICAST_IF, &unix.IPMreqn{Ifindex: int32(link)})
	} else {
		err = unix.SetsockoptInt(s.fd, level, unix.IPV6_MULTICAST_IF, link)
	}
	if err != nil {
		return err
	}
	return unix.SetsockoptInt(s.fd, level, hops, int(max(s.target.TTL, 1)))
}

// Send sends up to BatchSize datagrams without waiting, and counts those that failed.
func (s *Sender) Send(datagrams [][]byte) (failed int) {
	for retried := false; len(datagrams) > 0; {
		n, errno := s.send(datagrams)
		switch {
		case errno == 0:
			datagrams, retried = datagrams[n:], false
		case errno == unix.ECONNREFUSED && !retried:
			// That was the fate of an earlier datagram. The port may be open by now.
			failed, retried = failed+1, true
		default:
			datagrams, failed, retried = datagrams[1:], failed+1, false
		}
	}
	return failed
}

func (s *Sender) send(datagrams [][]byte) (int, unix.Errno) {
	name := unsafe.SliceData(s.name)
	if len(datagrams) == 1 {
		_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(datagrams[0]))),
			uintptr(len(datagrams[0])), 0, uintptr(unsafe.Pointer(name)), uintptr(len(s.name)))
		return 1, errno
	}
	for i, datagram := range datagrams {
		s.batch.set(i, datagram)
		s.batch.headers[i].Name, s.batch.headers[i].Namelen = name, uint32(len(s.name))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.batch.headers)), uintptr(len(datagrams)), 0, 0, 0)
	return int(n), errno
}

// Close frees the socket.
func (s *Sender) Close() error { return unix.Close(s.fd) }
