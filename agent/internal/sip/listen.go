package sip

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxDatagram    = 64 << 10
	receiveBuffer  = 1 << 20 // room for responses while a burst of requests is shed
	maxConnections = 16      // accepted ones
	bindAttempts   = 16      // to find a port that is free for both UDP and TCP
	errorPause     = 100 * time.Millisecond
)

var (
	errUntrusted = errors.New("source is not the proxy")
	errEvicted   = errors.New("too many connections: closed the one idle longest")
)

// flow is the way to one peer: a stream, or else the UDP socket.
type flow struct {
	local, remote netip.AddrPort
	stream        *stream
}

func (a *Agent) write(f flow, raw []byte) error {
	a.trace(true, f, raw)
	if f.stream != nil {
		return f.stream.write(raw)
	}
	_, err := a.udp.WriteToUDPAddrPort(raw, f.remote)
	return err
}

// bind opens the sockets for good. An address that is not there yet is bound all
// the same, and a wildcard outlives any change of address.
func (a *Agent) bind() error {
	var config net.ListenConfig
	err := a.bindBoth(config)
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		config.Control = setOption(unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
		err = a.bindBoth(config)
	}
	for n := 1; n < bindAttempts && a.listen.Port() == 0 && errors.Is(err, unix.EADDRINUSE); n++ {
		err = a.bindBoth(config)
	}
	return err
}

func (a *Agent) bindBoth(config net.ListenConfig) error {
	config.KeepAlive = -1 // Probes would wake the radio.
	config.SetMultipathTCP(false)
	var host string
	if a.listen.Addr().IsValid() {
		host = a.listen.Addr().String()
	}
	udp, err := config.ListenPacket(a.open, "udp", net.JoinHostPort(host, strconv.Itoa(int(a.listen.Port()))))
	if err != nil {
		return err
	}
	port := addrPort(udp.LocalAddr()).Port()
	tcp, err := config.Listen(a.open, "tcp", net.JoinHostPort(host, strconv.Itoa(int(port))))
	if err != nil {
		udp.Close()
		return err
	}
	a.udp, a.tcp, a.port = udp.(*net.UDPConn), tcp.(*net.TCPListener), port
	_ = a.udp.SetReadBuffer(receiveBuffer) // The default will do if this is refused.
	a.closeAtEnd(udp)
	a.closeAtEnd(tcp)
	return nil
}

// setOption sets a socket option if the kernel has it.
func setOption(level, option, value int) func(string, string, syscall.RawConn) error {
	return func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), level, option, value) })
	}
}

func addrPort(a net.Addr) netip.AddrPort {
	return unmap(a.(interface{ AddrPort() netip.AddrPort }).AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// admit goes by address alone, since proxies send from any port.
func (a *Agent) admit(source netip.AddrPort) bool {
	addr := source.Addr()
	if slices.Contains(*a.proxies.Load(), addr) ||
		slices.ContainsFunc(a.Trusted, func(p netip.Prefix) bool { return p.Contains(addr.WithZone("")) }) {
		return true
	}
	a.complain(untrusted, source, errUntrusted)
	return false
}

func (a *Agent) readDatagrams() {
	buffer := make([]byte, maxDatagram)
	for {
		n, source, err := a.udp.ReadFromUDPAddrPort(buffer)
		if err == nil {
			a.receiveDatagram(unmap(source), buffer[:n])
		} else if !sleep(a.open, errorPause) {
			return
		}
	}
}

func (a *Agent) receiveDatagram(source netip.AddrPort, data []byte) {
	if data = bytes.TrimLeft(data, crlf+"\x00"); len(data) == 0 || !a.admit(source) {
		return
	}
	// Surplus requests are shed unparsed, so that responses find room.
	if !bytes.HasPrefix(data, []byte("SIP/")) && !a.inbox.rate.Allow() {
		a.complain(overload, source, errRate)
		return
	}
	f := flow{local: addrPort(a.udp.LocalAddr()), remote: source}
	if p := a.path.Load(); p != nil {
		f.local = p.local
	}
	a.trace(false, f, data)
	m, err := parseDatagram(a.parser, data)
	a.receive(f, m, len(data), err)
}

func (a *Agent) accept() {
	for {
		conn, err := a.tcp.Accept()
		switch {
		case err != nil:
			if !sleep(a.open, errorPause) {
				return
			}
		case !a.admit(addrPort(conn.RemoteAddr())):
			conn.Close()
		default:
			a.adopt(newStream(a.open, conn))
		}
	}
}

// adopt serves a connection. At the limit the one idle longest makes room,
// since a peer that lost power never closes its own.
func (a *Agent) adopt(s *stream) {
	var idlest *stream
	a.mu.Lock()
	if len(a.accepted) == maxConnections {
		for other := range a.accepted {
			if idlest == nil || other.lastHeard.Load().Before(*idlest.lastHeard.Load()) {
				idlest = other
			}
		}
		delete(a.accepted, idlest)
	}
	a.accepted[s] = struct{}{}
	a.mu.Unlock()
	if idlest != nil {
		a.complain(evicted, idlest.flow().remote, errEvicted)
		idlest.close(errEvicted)
	}
	a.spawn(func() {
		a.readStream(s)
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.accepted, s)
	})
}
