package netif

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/hal/mcast"
	"mbmsd/hal/testenv"
	"mbmsd/hal/tun"
)

var (
	group  = netip.MustParseAddrPort("239.1.1.1:5004")
	group6 = netip.MustParseAddrPort("[ff3e::1]:5004")
	sender = netip.MustParseAddrPort("198.51.100.7:4000")
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newLink(t *testing.T, name string) (*tun.Device, Link) {
	t.Helper()
	device, err := tun.Create(name)
	if err != nil {
		t.Skipf("missing: %v", err)
	}
	t.Cleanup(func() { device.Close() })
	check(device.SetUp(true))
	return device, must(Find(name))
}

func setFilter(name string, mode FilterMode) {
	check(os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", fmt.Append(nil, mode), 0))
}

func route(l Link, prefix string) *netlink.Route {
	return &netlink.Route{LinkIndex: l.Index, Dst: must(netlink.ParseIPNet(prefix)), Scope: netlink.SCOPE_LINK}
}

// strictLog fails the test on any warning.
func strictLog(t *testing.T) *slog.Logger {
	var text strings.Builder
	t.Cleanup(func() {
		if text.Len() > 0 {
			t.Error(text.String())
		}
	})
	return slog.New(slog.NewTextHandler(&text, nil))
}

// arrives asks the kernel itself whether a packet passes.
func arrives(t *testing.T, device *tun.Device, l Link) (arrived bool) {
	t.Helper()
	socket := must(mcast.Join(net.Interface{Index: l.Index, Name: l.Name}, group, netip.Addr{}))
	defer socket.Close()
	in, drops := mcast.NewInbox(), must(ReversePathDrops())
	check(device.Send(sender, group, []byte("voice")))
	testenv.Eventually(t, "the packet or its drop", func() bool {
		arrived = in.Read(socket) > 0
		return arrived || must(ReversePathDrops()) > drops
	})
	return arrived
}

func TestAdmitAgreesWithTheKernel(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	device, link := newLink(t, "mbms0")
	_, uplink := newLink(t, "uplink0")
	for _, routed := range []bool{false, true} {
		if routed {
			check(netlink.RouteAdd(route(uplink, "0.0.0.0/0")))
		}
		for n := range FilterMode(18) {
			all, own, source := n%3, n/3%3, []netip.Addr{{}, sender.Addr()}[n/9]
			t.Run(fmt.Sprintf("routed=%t all=%d link=%d source=%v", routed, all, own, source), func(t *testing.T) {
				setFilter("all", all)
				setFilter(link.Name, own)
				before, passed, path := must(link.Filter()), arrives(t, device, link), link.reversePath(sender.Addr())
				claim := Take(link, "", strictLog(t))
				err := claim.Admit(group.Addr(), source)
				if want := routed || all == FilterOff; (err == nil) != want || arrives(t, device, link) != want {
					t.Errorf("Admit: %v; arrives: %t; want %t", err, arrives(t, device, link), want)
				}
				if during := must(link.Filter()); during.All != all || (passed || err != nil) && during != before {
					t.Errorf("needless change from %+v to %+v", before, during)
				}
				if link.reversePath(sender.Addr()) != path {
					t.Error("unicast to the sender takes another way")
				}
				claim.Release()
				if after := must(link.Filter()); after != before {
					t.Errorf("left %+v, found %+v", after, before)
				}
			})
		}
	}
}

func TestRecoverTakesBackOursAlone(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	_, link := newLink(t, "mbms0")
	_, uplink := newLink(t, "uplink0")
	setFilter("all", FilterStrict)
	setFilter(link.Name, FilterOff)
	gated := route(link, "203.0.113.0/24")
	gated.Scope, gated.Gw = netlink.SCOPE_UNIVERSE, net.IPv4(192, 0, 2, 1)
	for _, r := range []*netlink.Route{route(uplink, "0.0.0.0/0"), route(link, "239.1.1.1/32"), route(link, "192.0.2.0/24"), gated} {
		check(netlink.RouteAdd(r))
	}
	state := func() string {
		return fmt.Sprint(must(link.Filter()), must(link.routes(netlink.FAMILY_V4, unix.RT_TABLE_UNSPEC)), must(link.Routes()))
	}
	before, journal := state(), Journal(filepath.Join(t.TempDir(), "link.json"))

	crashed := Take(link, journal, strictLog(t))
	for _, g := range []netip.Addr{group.Addr(), group6.Addr(), group.Addr()} {
		check(errors.Join(crashed.Admit(g, netip.Addr{}), crashed.AddRoute(g)))
	}
	if routes, filter := must(link.Routes()), must(link.Filter()); len(routes) != 2 || filter.Link != FilterLoose || !filter.Placeholder {
		t.Fatalf("routes %v, filter %+v", routes, filter)
	}
	Recover(journal, strictLog(t))
	if after := state(); after != before {
		t.Errorf("left\n%s\nfound\n%s", after, before)
	}
	if _, kept := journal.read(); kept {
		t.Error("the journal remains")
	}

	// Somebody else's later choice stands.
	claim := Take(link, journal, strictLog(t))
	check(claim.Admit(group.Addr(), netip.Addr{}))
	setFilter(link.Name, FilterStrict)
	claim.Release()
	if filter := must(link.Filter()); filter.Link != FilterStrict || filter.Addressed {
		t.Errorf("left %+v", filter)
	}
}

func TestInspect(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	if _, err := Find("mbms0"); !errors.Is(err, ErrNoLink) {
		t.Errorf("absent link: %v", err)
	}
	_, link := newLink(t, "mbms0")
	_, other := newLink(t, "other0")
	for _, g := range []netip.AddrPort{group, group6} {
		defer must(mcast.Join(net.Interface{Index: link.Index, Name: link.Name}, g, netip.Addr{})).Close()
		if !slices.Contains(must(link.Groups()), g.Addr()) || slices.Contains(must(other.Groups()), g.Addr()) {
			t.Errorf("%s: groups %v, and on another link %v", g, must(link.Groups()), must(other.Groups()))
		}
	}
}

func FuzzGroups(f *testing.F) {
	f.Add("Idx\tDevice\n2\tmbms0     :     1      V3\n\t\t\t\t010101EF     1 0:00000000\t\t0\n")
	f.Add("2    mbms0           ff3e0000000000000000000000000001     1 00000004 0\n")
	f.Fuzz(func(t *testing.T, table string) {
		if n := len(ipv4Groups(table, "2")) + len(ipv6Groups(table, "2")); n > 2*(strings.Count(table, "\n")+1) {
			t.Errorf("%d groups", n)
		}
	})
}
