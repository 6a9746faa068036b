// Package netif prepares the modem's network link for multicast reception,
// follows its state, and takes back whatever it changed. It changes no global
// setting, and no route that unicast traffic could take.
package netif

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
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
	key := unix.IFLA_IFNAME
	if len(name) >= unix.IFNAMSIZ {
		key = unix.IFLA_ALT_IFNAME
	}
	reply, err := get(unix.RTM_GETLINK, nl.NewIfInfomsg(unix.AF_UNSPEC), nl.NewRtAttr(key, nl.ZeroTerminated(name)))
	if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL) { // the latter from a kernel without long names
		err = ErrNoLink
	}
	if err != nil {
		return Link{}, fmt.Errorf("find link %q: %w", name, err)
	}
	link := nl.DeserializeIfInfomsg(reply)
	return Link{
		Name:     name,
		Index:    int(link.Index),
		Enabled:  link.Flags&unix.IFF_UP != 0,
		Carrier:  link.Flags&unix.IFF_LOWER_UP != 0,
		Loopback: link.Flags&unix.IFF_LOOPBACK != 0,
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
	header := l.header()
	header.Change, header.Flags = unix.IFF_UP, unix.IFF_UP
	if err := command(unix.RTM_NEWLINK, 0, header); err != nil {
		return fmt.Errorf("bring up link %s: %w", l.Name, err)
	}
	return nil
}

func (l Link) exists() bool {
	_, err := get(unix.RTM_GETLINK, l.header())
	return err == nil
}

// header begins a message about the link.
func (l Link) header() *nl.IfInfomsg {
	return &nl.IfInfomsg{IfInfomsg: unix.IfInfomsg{Index: int32(l.Index)}}
}

// IsLocal reports whether packets to addr stay on this host.
func IsLocal(addr netip.Addr) bool {
	route, err := routeTo(addr)
	return err == nil && route.header.Type == unix.RTN_LOCAL
}
