package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
)

// Ports for the daemon come from below Linux's ephemeral range, so that no
// other socket is handed one while the daemon is down.
const firstPort, portCount = 12000, 20000

var (
	localhost  = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	portOffset = rand.Uint32N(portCount)
	portsTaken atomic.Uint32
)

// freePort gives a port of loopback that is free for both UDP and TCP.
func freePort() (addr netip.AddrPort, err error) {
	for range 1000 {
		addr = netip.AddrPortFrom(localhost, uint16(firstPort+(portOffset+portsTaken.Add(1))%portCount))
		if err = tryPort(addr); err == nil {
			return addr, nil
		}
	}
	return addr, fmt.Errorf("find a free port: %w", err)
}

func tryPort(addr netip.AddrPort) error {
	// A child forked meanwhile would hold the port until it executes.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	udp, err := net.ListenPacket("udp4", addr.String())
	if err != nil {
		return err
	}
	defer udp.Close()
	tcp, err := net.Listen("tcp4", addr.String())
	if err != nil {
		return err
	}
	return tcp.Close()
}
