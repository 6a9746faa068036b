// Package mcast moves UDP datagrams at about the cost of C: non-blocking
// sockets, system calls that bypass Go's scheduler, and no allocation.
//
// Nothing here locks. A socket must not be closed while another goroutine uses it.
package mcast

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// receiveBuffer, which the kernel doubles, holds some 600 voice packets. It
// costs memory only while they wait.
const receiveBuffer = 256 << 10

// Socket receives datagrams.
type Socket struct{ fd int }

// ID is a small number that no other open socket has.
type ID int32

// Join receives one group and port from one link: from source alone, if that is valid.
func Join(link net.Interface, group netip.AddrPort, source netip.Addr) (*Socket, error) {
	s, err := listen(group.Addr(), func(fd int) error {
		if !group.Addr().IsMulticast() {
			return errors.New("not a multicast address")
		}
		if source.IsValid() && source.Is4() != group.Addr().Is4() {
			return fmt.Errorf("source %s is of another address family", source)
		}
		// The same group may be joined for another source, or by another program.
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
			return err
		}
		// This keeps out the same group from other links. Before Linux 5.7 it
		// needs CAP_NET_RAW; for IPv4, IP_MULTICAST_ALL does as much.
		if err := unix.BindToDevice(fd, link.Name); err != nil && !errors.Is(err, unix.EPERM) {
			return err
		}
		// Bound to the group, not the wildcard, so that groups on one port never mix.
		if err := unix.Bind(fd, sockaddr(group, link.Index)); err != nil {
			return err
		}
		return addMembership(fd, link.Index, group.Addr(), source)
	})
	if err != nil {
		return nil, fmt.Errorf("join %s on %s: %w", group, link.Name, err)
	}
	return s, nil
}

// Listen receives unicast datagrams at a local address.
func Listen(local netip.AddrPort) (*Socket, error) {
	s, err := listen(local.Addr(), func(fd int) error { return unix.Bind(fd, sockaddr(local, 0)) })
	if err != nil {
		return nil, fmt.Errorf("listen at %s: %w", local, err)
	}
	return s, nil
}

// ID names the socket in what a Poller reports.
func (s *Socket) ID() ID { return ID(s.fd) }

// Overflows counts the datagrams that the kernel dropped at this socket, as
// when its queue was full. It is 0 before Linux 4.12.
func (s *Socket) Overflows() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}

// Close leaves the group, if any, and frees the port.
func (s *Socket) Close() error { return unix.Close(s.fd) }

func listen(family netip.Addr, bind func(fd int) error) (*Socket, error) {
	fd, err := open(family, func(fd int) error {
		// Refinements, which old kernels and qemu-user refuse.
		if family.Is4() {
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		} else {
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
		}
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
		}
		return bind(fd)
	})
	if err != nil {
		return nil, err
	}
	return &Socket{fd}, nil
}

// open makes a UDP socket of an address's family, and closes it if setUp fails.
func open(family netip.Addr, setUp func(fd int) error) (int, error) {
	domain := unix.AF_INET6
	if family.Is4() {
		domain = unix.AF_INET
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := setUp(fd); err != nil {
		unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

func addMembership(fd, link int, group, source netip.Addr) error {
	switch {
	case source.IsValid() && group.Is4():
		return unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.MCAST_JOIN_SOURCE_GROUP, groupSourceRequest(link, group, source))
	case source.IsValid():
		return unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.MCAST_JOIN_SOURCE_GROUP, groupSourceRequest(link, group, source))
	case group.Is4():
		return unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(link)})
	default:
		return unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(link)})
	}
}

// groupSourceRequest lays out struct group_source_req (RFC 3678 5.1.2), whose
// two sockaddr_storage members are aligned as pointers are.
func groupSourceRequest(link int, group, source netip.Addr) string {
	const first, storage = unix.SizeofPtr, 128
	request := make([]byte, first+2*storage)
	binary.NativeEndian.PutUint32(request, uint32(link))
	copy(request[first:], rawSockaddr(netip.AddrPortFrom(group, 0)))
	copy(request[first+storage:], rawSockaddr(netip.AddrPortFrom(source, 0)))
	return string(request)
}

func sockaddr(a netip.AddrPort, link int) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: uint32(link)}
}

// rawSockaddr lays out struct sockaddr_in or sockaddr_in6.
func rawSockaddr(a netip.AddrPort) []byte {
	family, size, offset := uint16(unix.AF_INET6), unix.SizeofSockaddrInet6, 8
	if a.Addr().Is4() {
		family, size, offset = unix.AF_INET, unix.SizeofSockaddrInet4, 4
	}
	raw := make([]byte, size)
	binary.NativeEndian.PutUint16(raw, family)
	binary.BigEndian.PutUint16(raw[2:], a.Port())
	copy(raw[offset:], a.Addr().AsSlice())
	return raw
}
