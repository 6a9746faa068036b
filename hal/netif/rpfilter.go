package netif

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sort"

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

// From linux/netconf.h, linux/ip.h and linux/rtnetlink.h.
const (
	netconfIndex    = 1
	netconfRPFilter = 3
	netconfAllLinks = -1
	devconfRPFilter = 8
	routeNexthopID  = 30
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
	addrs, errAddrs := l.ipv4Addrs()
	if err := cmp.Or(errAll, errOwn, errAddrs); err != nil {
		return Filter{}, fmt.Errorf("read rp_filter of %s: %w", l.Name, err)
	}
	return Filter{All: all, Link: own, Addressed: len(addrs) > 0, Placeholder: slices.Contains(addrs, placeholder)}, nil
}

func (l Link) ipv4Addrs() (addrs []netip.Addr, err error) {
	replies, err := dump(unix.RTM_GETADDR, nl.NewIfAddrmsg(unix.AF_INET))
	for _, reply := range replies {
		if int(nl.DeserializeIfAddrmsg(reply).Index) == l.Index {
			addrs = append(addrs, attributes(reply[unix.SizeofIfAddrmsg:]).addr(unix.IFA_LOCAL))
		}
	}
	return addrs, err
}

// reversePath is where the route to a sender leads.
type reversePath int

const (
	nowhere reversePath = iota
	byOtherLink
	byThisLink
)

func (l Link) reversePath(sender netip.Addr) reversePath {
	route, err := routeTo(cmp.Or(sender, anySender))
	switch {
	case err != nil:
		return nowhere
	case route.linkIndex() == l.Index:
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
	header := &nl.RtGenMsg{RtGenmsg: unix.RtGenmsg{Family: unix.AF_INET}}
	reply, err := get(unix.RTM_GETNETCONF, header, numberAttr(netconfIndex, index))
	if err != nil {
		return 0, err
	}
	attrs := attributes(reply[header.Len():])
	if attrs.value(netconfRPFilter) == nil {
		return 0, errors.New("the kernel's reply lacks it")
	}
	return FilterMode(attrs.number(netconfRPFilter)), nil
}

// setFilterMode goes by netlink, which works where /proc/sys is read-only.
func (l Link) setFilterMode(mode FilterMode) error {
	families := nl.NewRtAttr(unix.IFLA_AF_SPEC, nil)
	families.AddRtAttr(unix.AF_INET, nil).AddRtAttr(unix.IFLA_INET_CONF, nil).AddRtAttr(devconfRPFilter, nl.Uint32Attr(uint32(mode)))
	if err := command(unix.RTM_SETLINK, 0, l.header(), families); err != nil {
		return fmt.Errorf("set rp_filter of %s to %d: %w", l.Name, mode, err)
	}
	return nil
}

func (l Link) placeholderAddr() []nl.NetlinkRequestData {
	header := unix.IfAddrmsg{Family: unix.AF_INET, Prefixlen: 32, Scope: unix.RT_SCOPE_HOST, Index: uint32(l.Index)}
	return []nl.NetlinkRequestData{&nl.IfAddrmsg{IfAddrmsg: header}, nl.NewRtAttr(unix.IFA_LOCAL, placeholder.AsSlice())}
}

func (l Link) addPlaceholder() error {
	if err := command(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, l.placeholderAddr()...); err != nil {
		return fmt.Errorf("add address %s to %s: %w", placeholder, l.Name, err)
	}
	return nil
}

// removePlaceholder also puts back the link's routes, all of which the kernel
// deletes with the link's last address.
func (l Link) removePlaceholder() error {
	routes, err := l.routes(unix.AF_INET, unix.RT_TABLE_UNSPEC)
	if err != nil {
		return err
	}
	if err := command(unix.RTM_DELADDR, 0, l.placeholderAddr()...); err != nil {
		return fmt.Errorf("remove address %s from %s: %w", placeholder, l.Name, err)
	}
	// A route with a gateway needs the narrower route that leads to the gateway.
	sort.SliceStable(routes, func(i, j int) bool { return routes[i].header.Scope > routes[j].header.Scope })
	for _, route := range routes {
		// A route by a nexthop object outlives the address.
		if route.attrs.addr(unix.RTA_PREFSRC) == placeholder || route.attrs.number(routeNexthopID) != 0 {
			continue
		}
		route.header.Flags &= unix.RTNH_F_ONLINK // the others are the kernel's to set
		if e := appendRoute(&route.header, route.attrs); e != nil {
			err = errors.Join(err, fmt.Errorf("put back %s on %s: %w", route.name(), l.Name, e))
		}
	}
	return err
}
