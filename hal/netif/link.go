// Package netif prepares the modem's network link for multicast reception,
// follows its state, and takes back whatever it changed. It changes no global
// setting, and no route that unicast traffic could take.
package netif

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ErrNoLink says that no link has the name asked for.
var ErrNoLink = errors.New("no such link")

// Link is the state of a network link at one moment.
type Link struct {
	Name     string
	Index    int
	Enabled  bool // administratively up
	Carrier  bool
	Loopback bool
}

// Find gives the state of the link with this name.
func Find(name string) (Link, error) {
	link, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		err = ErrNoLink
	}
	if err != nil {
		return Link{}, fmt.Errorf("find link %q: %w", name, err)
	}
	attrs := link.Attrs()
	return Link{
		Name:     name,
		Index:    attrs.Index,
		Enabled:  attrs.RawFlags&unix.IFF_UP != 0,
		Carrier:  attrs.RawFlags&unix.IFF_LOWER_UP != 0,
		Loopback: attrs.RawFlags&unix.IFF_LOOPBACK != 0,
	}, nil
}

// Usable gives nil if packets can arrive on the link, or else the reason.
func (l Link) Usable() error {
	switch {
	case !l.Enabled:
		return fmt.Errorf("link %s is down", l.Name)
	case !l.Carrier:
		return fmt.Errorf("link %s has no carrier", l.Name)
	}
	return nil
}

// Enable brings the link up.
func (l Link) Enable() error {
	if err := netlink.LinkSetUp(l.handle()); err != nil {
		return fmt.Errorf("bring up link %s: %w", l.Name, err)
	}
	return nil
}

func (l Link) handle() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.Index}}
}

// IsLocal reports whether packets to addr stay on this host.
func IsLocal(addr netip.Addr) bool {
	routes, err := netlink.RouteGet(addr.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
}

// dump repeats a netlink listing that a concurrent change spoiled.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 5 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func hostPrefix(addr netip.Addr) *net.IPNet {
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(addr.BitLen(), addr.BitLen())}
}

func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
