package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/hal/tun"
)

func openTUN(name string) (wire, error) {
	device, err := tun.Create(name)
	if err != nil {
		return nil, err
	}
	if err := device.SetUp(true); err != nil {
		return nil, errors.Join(err, device.Close())
	}
	return device, nil
}

// veth writes whole IP packets into the far end of a pair, so that they can
// come from an address that is not this host's.
type veth struct {
	pair        *netlink.Veth
	far, socket int
}

func openVeth(name string) (wire, error) {
	const largestPacket = 65535 // a TUN takes any size, whatever its MTU
	v := &veth{pair: netlink.NewVeth(netlink.LinkAttrs{Name: name, TxQLen: -1, MTU: largestPacket}), socket: -1}
	v.pair.PeerName = name + "-air"
	if err := netlink.LinkAdd(v.pair); err != nil {
		return nil, fmt.Errorf("create veth pair %q: %w", name, err)
	}
	far, err := net.InterfaceByName(v.pair.PeerName)
	if err = errors.Join(err, setUp(v.pair.PeerName, true), setUp(name, true)); err == nil {
		v.far = far.Index
		v.socket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up veth pair %q: %w", name, err), netlink.LinkDel(v.pair))
	}
	return v, nil
}

func (v *veth) Send(from, to netip.AddrPort, payload []byte) error {
	g := to.Addr().As16()
	protocol, mac := uint16(unix.ETH_P_IPV6), [8]byte{0x33, 0x33, g[12], g[13], g[14], g[15]} // RFC 2464 7
	if to.Addr().Is4() {
		protocol, mac = unix.ETH_P_IP, [8]byte{0x01, 0x00, 0x5E, g[13] & 0x7F, g[14], g[15]} // RFC 1112 6.4
	}
	protocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	return unix.Sendto(v.socket, tun.AppendUDP(nil, from, to, payload), 0, &unix.SockaddrLinklayer{Ifindex: v.far, Protocol: protocol, Halen: 6, Addr: mac})
}

func (v *veth) Close() error { return errors.Join(unix.Close(v.socket), netlink.LinkDel(v.pair)) }

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// loopbackSocket is tied to lo, so that no route can take its packets elsewhere.
type loopbackSocket int

func openLoopback(string) (wire, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket on loopback: %w", err)
	}
	err = errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback.As4()}),
		unix.SetsockoptInet4Addr(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, loopback.As4()))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("aim multicast at loopback: %w", err), unix.Close(fd))
	}
	return loopbackSocket(fd), nil
}

func (s loopbackSocket) Send(from, to netip.AddrPort, payload []byte) error {
	if from.Addr() != loopback {
		return fmt.Errorf("send from %s: loopback sends only from %s", from.Addr(), loopback)
	}
	return unix.Sendto(int(s), payload, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
}

func (s loopbackSocket) Close() error { return unix.Close(int(s)) }
