package device

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"net/netip"

	"mbmsd/modem"
)

// Frame wraps a bearer's packet for a modem in another process. The format is
// the lab's own: a line with the TMGI and the group, then the UDP payload.
func Frame(bearer modem.TMGI, to netip.AddrPort, packet []byte) []byte {
	return fmt.Appendf(nil, "%s %s\n%s", bearer, to, packet)
}

func unframe(frame []byte) (bearer modem.TMGI, to netip.AddrPort, packet []byte, ok bool) {
	line, packet, found := bytes.Cut(frame, []byte("\n"))
	tmgi, group, _ := bytes.Cut(line, []byte(" "))
	ok = found && bearer.UnmarshalText(tmgi) == nil && to.UnmarshalText(group) == nil && to.Addr().IsMulticast()
	return bearer, to, packet, ok
}

// ServeAir receives the Frames that come to a socket, until it is closed.
func (m *Modem) ServeAir(conn net.PacketConn) {
	for buffer := make([]byte, math.MaxUint16); ; {
		n, _, err := conn.ReadFrom(buffer)
		if err != nil {
			return
		}
		if bearer, to, packet, ok := unframe(buffer[:n]); ok {
			m.Receive(bearer, to, packet)
		}
	}
}
