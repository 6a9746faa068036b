// Package link is the network link on which an emulated modem hands over what
// it receives.
package link

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/vishvananda/netlink"
)

// Kind is how a link is made.
type Kind string

// The values of Kind, from the most like a modem to the least.
const (
	TUN      Kind = "tun"      // raw IP without an address; needs /dev/net/tun
	Veth     Kind = "veth"     // Ethernet without an address
	Loopback Kind = "loopback" // the existing lo; IPv4 only, and needs no privilege
)

var errNotOurs = errors.New("the link is loopback, which the lab leaves alone")

// wire makes datagrams arrive on a link.
type wire interface {
	Send(from, to netip.AddrPort, payload []byte) error
	Close() error
}

// Link is safe for concurrent use.
type Link struct {
	name string
	kind Kind

	mu   sync.RWMutex
	wire wire // nil while the link is removed
}

// Open makes a link of the first kind that works, and brings it up. Loopback
// keeps its own name.
func Open(name string, kinds ...Kind) (*Link, error) {
	var errs []error
	for _, kind := range kinds {
		l := &Link{name: name, kind: kind}
		if kind == Loopback {
			l.name = "lo"
		}
		err := l.Restore()
		if err == nil {
			return l, nil
		}
		errs = append(errs, err)
	}
	return nil, fmt.Errorf("make the broadcast link: %w", errors.Join(errs...))
}

// Name gives the interface's name.
func (l *Link) Name() string { return l.name }

// Kind says how the link was made.
func (l *Link) Kind() Kind { return l.kind }

func (l *Link) String() string {
	if l.kind == Loopback {
		return "IPv4 multicast on loopback"
	}
	return fmt.Sprintf("%s (%s)", l.name, l.kind)
}

// Source gives the address from which a group's packets come.
func (l *Link) Source(group netip.Addr) netip.Addr {
	switch {
	case l.kind == Loopback:
		return loopback
	case group.Is6():
		return netip.MustParseAddr("2001:db8::1")
	}
	return netip.MustParseAddr("192.0.2.1")
}

// Send makes a datagram for a multicast group arrive.
func (l *Link) Send(to netip.AddrPort, payload []byte) error {
	return l.SendFrom(l.Source(to.Addr()), to, payload)
}

// SendFrom is Send from another sender, which Loopback cannot imitate.
func (l *Link) SendFrom(source netip.Addr, to netip.AddrPort, payload []byte) error {
	l.mu.RLock()
	defer l.mu.RUnlock()
	switch {
	case l.wire == nil:
		return fmt.Errorf("send on %s: the link is removed", l.name)
	case !to.Addr().IsMulticast() || source.Is4() != to.Addr().Is4():
		return fmt.Errorf("send from %s to %s on %s: want a multicast group of the sender's family", source, to, l.name)
	}
	return l.wire.Send(netip.AddrPortFrom(source, to.Port()), to, payload)
}

// SetUp brings the link up or down.
func (l *Link) SetUp(up bool) error {
	if l.kind == Loopback {
		return errNotOurs
	}
	return setUp(l.name, up)
}

func setUp(name string, up bool) error {
	set := netlink.LinkSetDown
	if up {
		set = netlink.LinkSetUp
	}
	if err := set(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}); err != nil {
		return fmt.Errorf("set link %s up=%t: %w", name, up, err)
	}
	return nil
}

// Remove deletes the link, as unplugging a modem does. Loopback stays, and only
// falls silent.
func (l *Link) Remove() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.wire
	if l.wire = nil; w == nil {
		return nil
	}
	return w.Close()
}

// Restore makes a removed link anew, with another index.
func (l *Link) Restore() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.wire != nil {
		return nil
	}
	open, known := map[Kind]func(string) (wire, error){TUN: openTUN, Veth: openVeth, Loopback: openLoopback}[l.kind]
	if !known {
		return fmt.Errorf("link kind %q: want %s, %s or %s", l.kind, TUN, Veth, Loopback)
	}
	w, err := open(l.name)
	if err == nil {
		l.wire = w
	}
	return err
}

// Recreate is Remove and then Restore, as when a modem's USB driver resets it.
func (l *Link) Recreate() error {
	if l.kind == Loopback {
		return errNotOurs
	}
	return errors.Join(l.Remove(), l.Restore())
}
