package netif

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// RouteProtocol marks our routes: "ip route show proto 77" lists them.
	RouteProtocol = 77
	// routeMetric lets anybody else's route to the same group stand beside ours, and win.
	routeMetric = 7777
)

// Routes lists the groups that have a route of ours on the link.
func (l Link) Routes() ([]netip.Addr, error) {
	routes, err := l.routes(netlink.FAMILY_ALL, unix.RT_TABLE_MAIN)
	var groups []netip.Addr
	for _, route := range routes {
		if route.Protocol == RouteProtocol && route.Priority == routeMetric && route.Dst != nil {
			groups = append(groups, toAddr(route.Dst.IP))
		}
	}
	return groups, err
}

// AddRoute adds our host route to a group, unless it is there.
func (c *Claim) AddRoute(group netip.Addr) error {
	if c.link.Loopback {
		return nil
	}
	if err := netlink.RouteAppend(c.link.groupRoute(group)); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add route to %s on %s: %w", group, c.link.Name, err)
	}
	return nil
}

// RemoveRoute removes our host route to a group, if it is there.
func (c *Claim) RemoveRoute(group netip.Addr) error {
	if c.link.Loopback {
		return nil
	}
	if err := netlink.RouteDel(c.link.groupRoute(group)); err != nil && !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("remove route to %s on %s: %w", group, c.link.Name, err)
	}
	return nil
}

func (l Link) groupRoute(group netip.Addr) *netlink.Route {
	return &netlink.Route{LinkIndex: l.Index, Dst: hostPrefix(group), Scope: netlink.SCOPE_LINK, Protocol: RouteProtocol, Priority: routeMetric}
}

// routes lists everybody's routes by the link, in one table or, with RT_TABLE_UNSPEC, in all.
func (l Link) routes(family, table int) ([]netlink.Route, error) {
	routes, err := dump(func() ([]netlink.Route, error) {
		return netlink.RouteListFiltered(family, &netlink.Route{LinkIndex: l.Index, Table: table}, netlink.RT_FILTER_OIF|netlink.RT_FILTER_TABLE)
	})
	if err != nil {
		return nil, fmt.Errorf("list routes on %s: %w", l.Name, err)
	}
	return routes, nil
}

// acceptsIPv6 looks for the kernel's own ff00::/8 route, without which no IPv6 group is received.
func (l Link) acceptsIPv6() error {
	routes, err := l.routes(netlink.FAMILY_V6, unix.RT_TABLE_LOCAL)
	if err != nil {
		return err
	}
	for _, route := range routes {
		if route.Dst != nil && route.Dst.IP.IsMulticast() {
			return nil
		}
	}
	return fmt.Errorf("link %s takes no IPv6 multicast: it has no ff00::/8 route (is disable_ipv6 set?)", l.Name)
}
