package pf

import (
	"net/netip"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// DefaultPort is the UDP port of the zero Plan.
const DefaultPort = 40100

// Plan gives each bearer and call a multicast group of its own. They all share
// one port, so that a receiver that mixes up groups shows it.
type Plan struct {
	IPv6 bool
	Port uint16 // DefaultPort if zero
}

// Bearer describes a bearer in service area 1 that has a general purpose subchannel.
func (p Plan) Bearer(tmgi modem.TMGI) Bearer {
	return Bearer{TMGI: tmgi, Areas: []modem.SAI{1}, GPMS: p.group(10, int(tmgi.Service))}
}

// Call describes the n-th call, counted from 0, of the group sip:NAME@Domain.
func (p Plan) Call(n int, name string, tmgi modem.TMGI) CallSpec {
	return CallSpec{
		Group: GroupNamed(name), SessionID: mcptt.URI("sip:" + name + "-session@" + Domain),
		TMGI: tmgi, Media: p.group(20, n+1), SSRC: mcptt.SSRC(0x1000 + n),
	}
}

// GroupNamed gives the identity of one of the lab's groups.
func GroupNamed(name string) mcptt.URI { return mcptt.URI("sip:" + name + "@" + Domain) }

func (p Plan) group(block byte, n int) netip.AddrPort {
	addr := netip.AddrFrom4([4]byte{239, block, byte(n >> 8), byte(n)})
	if p.IPv6 {
		addr = netip.AddrFrom16([16]byte{0: 0xFF, 1: 0x15, 13: block, 14: byte(n >> 8), 15: byte(n)})
	}
	if p.Port == 0 {
		p.Port = DefaultPort
	}
	return netip.AddrPortFrom(addr, p.Port)
}
