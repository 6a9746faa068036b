package relay

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/hal/mcast"
)

const maxInterfaceName = 15

// Delivery says where a session's packets go. ParseDelivery makes one.
type Delivery struct {
	Media   []mcast.Target
	Floor   []mcast.Target // Media again, unless the session says otherwise
	Unicast netip.AddrPort // invalid if the unicast copy does not pass through us
	OwnSSRC *mcptt.SSRC
}

// ParseDelivery checks a session's addresses. Each error begins with the key at fault.
func ParseDelivery(s api.Session) (d Delivery, err error) {
	if len(s.Deliver) == 0 {
		return Delivery{}, errors.New("deliver: want at least one address:port, as in 127.0.0.1:6000")
	}
	if len(s.Interface) > maxInterfaceName || strings.ContainsFunc(s.Interface, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' || r == ':' }) {
		return Delivery{}, fmt.Errorf("interface %.40q: want a network interface's name, of at most %d characters", s.Interface, maxInterfaceName)
	}
	if d.Media, err = parseTargets("deliver", s.Deliver, s); err != nil {
		return Delivery{}, err
	}
	if d.Floor, err = parseTargets("deliver_floor", s.DeliverFloor, s); err != nil {
		return Delivery{}, err
	}
	if len(d.Floor) == 0 {
		d.Floor = d.Media
	}
	if s.Unicast != "" {
		if d.Unicast, err = parseAddress("unicast", s.Unicast); err != nil {
			return Delivery{}, err
		}
		if d.Unicast.Addr().IsMulticast() {
			return Delivery{}, fmt.Errorf("unicast %q: want an address of this host, not a multicast group", s.Unicast)
		}
	}
	if d.feedsInto(d.Unicast, netip.Addr.IsLoopback) {
		return Delivery{}, fmt.Errorf("unicast %q: the session also delivers there, so packets would loop", s.Unicast)
	}
	if s.OwnSSRC != nil {
		d.OwnSSRC = new(*s.OwnSSRC)
	}
	return d, nil
}

func parseTargets(key string, texts []string, s api.Session) ([]mcast.Target, error) {
	if len(texts) > MaxTargets {
		return nil, fmt.Errorf("%s: %d addresses: the limit is %d", key, len(texts), MaxTargets)
	}
	var targets []mcast.Target
	for _, text := range texts {
		addr, err := parseAddress(key, text)
		if err != nil {
			return nil, err
		}
		target := mcast.Target{Addr: addr}
		if addr.Addr().IsMulticast() {
			target.Link, target.TTL = s.Interface, max(s.TTL, 1)
		}
		switch {
		case addr.Addr().IsUnspecified():
			return nil, fmt.Errorf("%s %q: want a host or a multicast group; this host is 127.0.0.1 or [::1]", key, text)
		case addr.Addr().IsMulticast() && s.Interface == "":
			return nil, fmt.Errorf("%s %q: a multicast group needs interface to be set", key, text)
		case slices.Contains(targets, target):
			return nil, fmt.Errorf("%s %q: listed twice, so every packet would be doubled", key, text)
		}
		targets = append(targets, target)
	}
	return targets, nil
}

func parseAddress(key, text string) (netip.AddrPort, error) {
	addr, err := netip.ParseAddrPort(strings.TrimSpace(text))
	switch {
	case err != nil || addr.Port() == 0:
		return netip.AddrPort{}, fmt.Errorf("%s %.80q: want an IP address and a port from 1 to 65535, as in 127.0.0.1:6000 or [::1]:6000", key, text)
	case addr.Addr().Zone() != "":
		return netip.AddrPort{}, fmt.Errorf("%s %.80q: want an address without a zone", key, text)
	}
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), nil
}

// feedsInto reports whether a socket bound to unicast would receive what d delivers.
func (d Delivery) feedsInto(unicast netip.AddrPort, isLocal func(netip.Addr) bool) bool {
	reaches := func(t mcast.Target) bool {
		host, bound := t.Addr.Addr(), unicast.Addr()
		return t.Addr.Port() == unicast.Port() && (host == bound || bound.IsUnspecified() && host.Is4() == bound.Is4() && isLocal(host))
	}
	return slices.ContainsFunc(d.Media, reaches) || slices.ContainsFunc(d.Floor, reaches)
}
