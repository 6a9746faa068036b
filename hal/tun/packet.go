package tun

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	ipv4HeaderSize = 20
	udpHeaderSize  = 8
	hopLimit       = 64
)

var be = binary.BigEndian

// AppendUDP appends an IPv4 or IPv6 packet that holds one UDP datagram, with
// its checksums. The two addresses must be of one family.
func AppendUDP(dst []byte, from, to netip.AddrPort, payload []byte) []byte {
	length := uint16(udpHeaderSize + len(payload))
	if to.Addr().Is4() {
		dst = appendIPv4Header(dst, from.Addr().As4(), to.Addr().As4(), length)
	} else {
		dst = appendIPv6Header(dst, from.Addr().As16(), to.Addr().As16(), length)
	}
	udp := len(dst)
	dst = be.AppendUint16(be.AppendUint16(dst, from.Port()), to.Port())
	dst = append(append(be.AppendUint16(dst, length), 0, 0), payload...)

	// Either header ends with the two addresses, which begin the pseudo-header.
	addresses := 2 * to.Addr().BitLen() / 8
	sum := checksum(dst[udp-addresses:], unix.IPPROTO_UDP+uint32(length))
	if sum == 0 {
		sum = 0xffff // zero means "none" (RFC 768)
	}
	be.PutUint16(dst[udp+6:], sum)
	return dst
}

func appendIPv4Header(dst []byte, from, to [4]byte, length uint16) []byte {
	start := len(dst)
	dst = be.AppendUint16(append(dst, 0x45, 0), ipv4HeaderSize+length)
	dst = append(dst, 0, 0, 0, 0, hopLimit, unix.IPPROTO_UDP, 0, 0)
	dst = append(append(dst, from[:]...), to[:]...)
	be.PutUint16(dst[start+10:], checksum(dst[start:], 0))
	return dst
}

func appendIPv6Header(dst []byte, from, to [16]byte, length uint16) []byte {
	dst = be.AppendUint16(append(dst, 0x60, 0, 0, 0), length)
	dst = append(dst, unix.IPPROTO_UDP, hopLimit)
	return append(append(dst, from[:]...), to[:]...)
}

// checksum is the Internet checksum (RFC 1071) of data, begun at sum.
func checksum(data []byte, sum uint32) uint16 {
	for ; len(data) >= 2; data = data[2:] {
		sum += uint32(be.Uint16(data))
	}
	if len(data) == 1 {
		sum += uint32(data[0]) << 8
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
