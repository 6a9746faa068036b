package netif

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// FilterMode is a value of the rp_filter setting (RFC 3704).
type FilterMode uint32

// The values of FilterMode.
const (
	FilterOff    FilterMode = 0
	FilterStrict FilterMode = 1 // the route to the sender must lead by the link
	FilterLoose  FilterMode = 2 // any route will do, if the link has an address
)

// From linux/netconf.h and linux/ip.h.
const (
	netconfIndex    = 1
	netconfRPFilter = 3
	netconfAllLinks = -1
	devconfRPFilter = 8
)

var (
	// placeholder gives a link the address that loose mode needs. The whole of
	// 127/8 is local already and is never a source on the wire, so it diverts nothing.
	placeholder = netip.AddrFrom4([4]byte{127, 77, 77, 77})
	// anySender stands for an unknown sender: only a default route leads to it (RFC 6890).
	anySender = netip.AddrFrom4([4]byte{192, 0, 0, 8})
)

// Filter is the state of IPv4 reverse-path filtering on a link.
type Filter struct {
	All, Link   FilterMode // conf.all and the link's own
	Addressed   bool       // the link has an IPv4 address
	Placeholder bool       // ours is among them
}

// Effective gives the mode that the kernel applies.
func (f Filter) Effective() FilterMode { return max(f.All, f.Link) }

// Filter reads the link's reverse-path settings.
func (l Link) Filter() (Filter, error) {
	all, errAll := readFilterMode(netconfAllLinks)
	own, errOwn := readFilterMode(l.Index)
	addrs, errAddrs := dump(func() ([]netlink.Addr, error) { return netlink.AddrList(l.handle(), netlink.FAMILY_V4) })
	if err := cmp.Or(errAll, errOwn, errAddrs); err != nil {
		return Filter{}, fmt.Errorf("read rp_filter of %s: %w", l.Name, err)
	}
	ours := slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return toAddr(a.IP) == placeholder })
	return Filter{All: all, Link: own, Addressed: len(addrs) > 0, Placeholder: ours}, nil
}

// reversePath is where the route to a sender leads.
type reversePath int

const (
	nowhere reversePath = iota
	byOtherLink
	byThisLink
)

func (l Link) reversePath(sender netip.Addr) reversePath {
	routes, err := netlink.RouteGet(cmp.Or(sender, anySender).AsSlice())
	switch {
	case err != nil || len(routes) == 0:
		return nowhere
	case routes[0].LinkIndex == l.Index:
		return byThisLink
	}
	return byOtherLink
}

// passes is the kernel's rule.
func (f Filter) passes(path reversePath) bool {
	mode := f.Effective()
	return mode == FilterOff || path == byThisLink || path == byOtherLink && mode != FilterStrict && f.Addressed
}

// opened gives the most that a link's own settings can let through. As the
// larger mode applies, a link can override a strict conf.all, but only with loose.
func (f Filter) opened() Filter {
	if f.All == FilterOff {
		f.Link = FilterOff
		return f
	}
	if f.Effective() == FilterStrict {
		f.Link = FilterLoose
	}
	if !f.Addressed {
		f.Addressed, f.Placeholder = true, true
	}
	return f
}

// readFilterMode asks by netlink, which works where /proc/sys is hidden.
func readFilterMode(index int) (FilterMode, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETNETCONF, 0)
	header := &nl.RtGenMsg{RtGenmsg: unix.RtGenmsg{Family: unix.AF_INET}}
	request.AddData(header)
	request.AddData(nl.NewRtAttr(netconfIndex, nl.Uint32Attr(uint32(index))))
	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNETCONF)
	if err != nil {
		return 0, err
	}
	for _, reply := range replies {
		attrs, _ := nl.ParseRouteAttrAsMap(reply[header.Len():])
		if value := attrs[netconfRPFilter].Value; len(value) == 4 {
			return FilterMode(nl.NativeEndian().Uint32(value)), nil
		}
	}
	return 0, errors.New("the kernel's reply lacks it")
}

// setFilterMode goes by netlink, which works where /proc/sys is read-only.
func (l Link) setFilterMode(mode FilterMode) error {
	request := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK)
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = int32(l.Index)
	request.AddData(header)
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil).AddRtAttr(devconfRPFilter, nl.Uint32Attr(uint32(mode)))
	request.AddData(families)
	if _, err := request.Execute(unix.NETLINK_ROUTE, 0); err != nil {
		return fmt.Errorf("set rp_filter of %s to %d: %w", l.Name, mode, err)
	}
	return nil
}

func placeholderAddr() *netlink.Addr {
	return &netlink.Addr{IPNet: hostPrefix(placeholder), Scope: unix.RT_SCOPE_HOST}
}

func (l Link) addPlaceholder() error {
	if err := netlink.AddrAdd(l.handle(), placeholderAddr()); err != nil {
		return fmt.Errorf("add address %s to %s: %w", placeholder, l.Name, err)
	}
	return nil
}

// removePlaceholder also puts back the link's routes, all of which the kernel
// deletes with the link's last address.
func (l Link) removePlaceholder() error {
	routes, err := l.routes(netlink.FAMILY_V4, unix.RT_TABLE_UNSPEC)
	if err != nil {
		return err
	}
	if err := netlink.AddrDel(l.handle(), placeholderAddr()); err != nil {
		return fmt.Errorf("remove address %s from %s: %w", placeholder, l.Name, err)
	}
	// A route with a gateway needs the narrower route that leads to the gateway.
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return cmp.Compare(b.Scope, a.Scope) })
	for _, route := range routes {
		if toAddr(route.Src) == placeholder {
			continue
		}
		route.Flags &= unix.RTNH_F_ONLINK // the others are the kernel's to set
		if e := netlink.RouteAppend(&route); e != nil && !errors.Is(e, unix.EEXIST) {
			err = errors.Join(err, fmt.Errorf("put back route to %s on %s: %w", route.Dst, l.Name, e))
		}
	}
	return err
}
