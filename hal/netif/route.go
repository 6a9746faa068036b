package netif

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// RouteProtocol marks our routes: "ip route show proto 77" lists them.
	RouteProtocol = 77
	// routeMetric lets anybody else's route to the same group stand beside ours, and win.
	routeMetric = 7777
)

// kernelRoute is a route as the kernel gave it, and will take it back.
type kernelRoute struct {
	header nl.RtMsg
	attrs  attributes
}

func parseRoute(reply []byte) kernelRoute {
	return kernelRoute{*nl.DeserializeRtMsg(reply), reply[unix.SizeofRtMsg:]}
}

func (r kernelRoute) linkIndex() int { return r.attrs.number(unix.RTA_OIF) }

// destination is not valid for a default route.
func (r kernelRoute) destination() netip.Addr { return r.attrs.addr(unix.RTA_DST) }

func (r kernelRoute) name() string {
	if !r.destination().IsValid() {
		return "default route"
	}
	return fmt.Sprintf("route to %s/%d", r.destination(), r.header.Dst_len)
}

// routeTo asks which way a packet to addr would take.
func routeTo(addr netip.Addr) (kernelRoute, error) {
	reply, err := get(unix.RTM_GETROUTE, hostRoute(addr.Unmap(), unix.RtMsg{})...)
	if err != nil {
		return kernelRoute{}, err
	}
	return parseRoute(reply), nil
}

// hostRoute begins a message about the route to one address.
func hostRoute(addr netip.Addr, header unix.RtMsg) []nl.NetlinkRequestData {
	header.Family, header.Dst_len = unix.AF_INET6, uint8(addr.BitLen())
	if addr.Is4() {
		header.Family = unix.AF_INET
	}
	return []nl.NetlinkRequestData{&nl.RtMsg{RtMsg: header}, nl.NewRtAttr(unix.RTA_DST, addr.AsSlice())}
}

// appendRoute adds a route after any others to its destination, unless it is there.
func appendRoute(message ...nl.NetlinkRequestData) error {
	if err := command(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_APPEND, message...); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}

// Routes lists the groups that have a route of ours on the link.
func (l Link) Routes() ([]netip.Addr, error) {
	routes, err := l.routes(unix.AF_UNSPEC, unix.RT_TABLE_MAIN)
	var groups []netip.Addr
	for _, route := range routes {
		if route.header.Protocol == RouteProtocol && route.attrs.number(unix.RTA_PRIORITY) == routeMetric && route.destination().IsValid() {
			groups = append(groups, route.destination())
		}
	}
	return groups, err
}

// AddRoute adds our host route to a group, unless it is there.
func (c *Claim) AddRoute(group netip.Addr) error {
	if c.link.Loopback {
		return nil
	}
	if err := appendRoute(c.link.groupRoute(group)...); err != nil {
		return fmt.Errorf("add route to %s on %s: %w", group, c.link.Name, err)
	}
	return nil
}

// RemoveRoute removes our host route to a group, if it is there.
func (c *Claim) RemoveRoute(group netip.Addr) error {
	if c.link.Loopback {
		return nil
	}
	if err := command(unix.RTM_DELROUTE, 0, c.link.groupRoute(group)...); err != nil && !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("remove route to %s on %s: %w", group, c.link.Name, err)
	}
	return nil
}

func (l Link) groupRoute(group netip.Addr) []nl.NetlinkRequestData {
	header := unix.RtMsg{Table: unix.RT_TABLE_MAIN, Protocol: RouteProtocol, Scope: unix.RT_SCOPE_LINK, Type: unix.RTN_UNICAST}
	return append(hostRoute(group, header), numberAttr(unix.RTA_OIF, l.Index), numberAttr(unix.RTA_PRIORITY, routeMetric))
}

// routes lists everybody's routes by the link, in one table or, with RT_TABLE_UNSPEC, in all.
func (l Link) routes(family, table uint8) (routes []kernelRoute, err error) {
	replies, err := dump(unix.RTM_GETROUTE, &nl.RtMsg{RtMsg: unix.RtMsg{Family: family}})
	if err != nil {
		return nil, fmt.Errorf("list routes on %s: %w", l.Name, err)
	}
	for _, reply := range replies {
		route := parseRoute(reply)
		cached := route.header.Flags&unix.RTM_F_CLONED != 0
		if !cached && route.linkIndex() == l.Index && (table == unix.RT_TABLE_UNSPEC || table == route.header.Table) {
			routes = append(routes, route)
		}
	}
	return routes, nil
}

// acceptsIPv6 looks for the kernel's own ff00::/8 route, without which no IPv6 group is received.
func (l Link) acceptsIPv6() error {
	routes, err := l.routes(unix.AF_INET6, unix.RT_TABLE_LOCAL)
	if err != nil {
		return err
	}
	for _, route := range routes {
		if route.destination().IsMulticast() {
			return nil
		}
	}
	return fmt.Errorf("link %s takes no IPv6 multicast: it has no ff00::/8 route (is disable_ipv6 set?)", l.Name)
}
