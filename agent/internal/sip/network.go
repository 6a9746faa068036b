package sip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sort"
	"time"

	"golang.org/x/sys/unix"
)

const (
	lookupTimeout     = 10 * time.Second
	maxProxyAddresses = 16
)

var errMoved = errors.New("our address or the proxy's has changed")

// resolve looks the proxy up. While the name server is away, its last answer stands.
func (a *Agent) resolve() ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(a.proxyHost)
	addrs := []netip.Addr{literal}
	if err != nil {
		ctx, cancel := context.WithTimeout(a.running, lookupTimeout)
		defer cancel()
		addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", a.proxyHost)
	}
	if known := *a.proxies.Load(); err != nil && len(known) > 0 {
		return known, nil
	} else if err != nil {
		return nil, fmt.Errorf("find the proxy: %w", err)
	}
	addrs = addrs[:min(len(addrs), maxProxyAddresses)]
	for i := range addrs {
		addrs[i] = addrs[i].Unmap()
	}
	sort.Slice(addrs, func(i, j int) bool { return addrs[i].Less(addrs[j]) }) // A name server may rotate them.
	a.proxies.Store(&addrs)
	return addrs, nil
}

// sourceFor asks the kernel which of our addresses reaches the proxy. Connecting
// a UDP socket sends nothing.
func (a *Agent) sourceFor(proxy netip.AddrPort) (netip.Addr, error) {
	var local *net.UDPAddr
	if a.listen.Addr().IsValid() {
		local = net.UDPAddrFromAddrPort(netip.AddrPortFrom(a.listen.Addr(), 0))
	}
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(proxy))
	if local != nil && errors.Is(err, unix.EADDRNOTAVAIL) {
		return netip.Addr{}, fmt.Errorf("no interface has the address %v", a.listen.Addr())
	} else if err != nil {
		return netip.Addr{}, fmt.Errorf("no route to the proxy: %w", err)
	}
	defer conn.Close()
	return addrPort(conn.LocalAddr()).Addr(), nil
}

// watchNetwork has each change of address, route or rule checked against the
// path. What changed does not matter, so the notices go unread.
func (a *Agent) watchNetwork() error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("open netlink socket: %w", err)
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV4_RULE |
		unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		unix.Close(fd)
		return fmt.Errorf("subscribe to netlink: %w", err)
	}
	notices := os.NewFile(uintptr(fd), "netlink")
	a.closeAtEnd(notices)
	a.spawn(func() {
		for discard := make([]byte, 1); ; a.checkPath() {
			if _, err := notices.Read(discard); err != nil && !sleep(a.open, errorPause) {
				return
			}
		}
	})
	return nil
}

func (a *Agent) checkPath() {
	p := a.path.Load()
	if p == nil || p.ctx.Err() != nil {
		signal(a.changes)
	} else if source, err := a.sourceFor(p.proxy); err != nil {
		p.end(err)
	} else if source != p.local.Addr() {
		p.end(errMoved)
	}
}
