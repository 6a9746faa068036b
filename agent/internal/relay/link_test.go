package relay

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/hal/mcast"
	"mbmsd/hal/netif"
	"mbmsd/hal/testenv"
)

func addDefaultRoute(t *testing.T) {
	check(newTUN(t, "uplink0").SetUp(true))
	check(netlink.RouteAdd(&netlink.Route{LinkIndex: must(netif.Find("uplink0")).Index, Dst: must(netlink.ParseIPNet("0.0.0.0/0"))}))
}

func awaitRoutes(t *testing.T, link netif.Link, n int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(n, " routes"), func() bool {
		routes, err := link.Routes()
		return err == nil && len(routes) == n
	})
}

func TestNothingMixes(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, other := newRig(t, Options{}), newTUN(t, "other0")
	check(other.SetUp(true))
	for server, groups := range map[netip.AddrPort][2]string{
		server4: {"232.1.1.1:5004", "232.1.1.2:5004"},
		server6: {"[ff3e::8000:1]:5004", "[ff3e::8000:2]:5004"},
	} {
		anySource, oneSource := on(groups[0]), on(groups[1])
		oneSource.Source = server.Addr()
		a, b := g.hear("sip:a", anySource), g.hear("sip:b", oneSource)
		defer must(mcast.Join(*must(net.InterfaceByName("other0")), anySource.Group, netip.Addr{})).Close()

		ssrc, stranger := uint32(server.Addr().BitLen()), netip.AddrPortFrom(server.Addr().Next(), 1)
		check(other.Send(server, anySource.Group, voice(ssrc, 1)))
		check(g.link.Send(stranger, oneSource.Group, voice(ssrc, 2)))
		g.broadcast(oneSource, voice(ssrc, 3))
		check(g.link.Send(stranger, anySource.Group, voice(ssrc, 4)))
		g.broadcast(oneSource, voice(ssrc, 5))
		a.expect(voice(ssrc, 4))
		b.expect(voice(ssrc, 3), voice(ssrc, 5))
	}
}

func TestFollowsTheLink(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, c, sequence := newBareRig(t, Options{}), newClient(t, "127.0.0.1:0"), 0
	check(g.set(call, api.Session{Deliver: c.at()}))
	g.Feed(call, Feed{Media: media})
	g.Join(media, Protection{})
	g.expect(JoinChanged{Subchannel: media, Reason: errNoLinkName.Error()})
	g.SetLink(linkName)
	g.expect(LinkChanged{Name: linkName, Reason: `find link "mbms0": no such link`})
	heard := func() {
		t.Helper()
		g.await(media, true, "")
		sequence++
		g.broadcast(media, voice(1, sequence))
		c.expect(voice(1, sequence))
		awaitRoutes(t, must(netif.Find(linkName)), 1)
	}

	g.link = newTUN(t, linkName)
	heard()

	check(g.link.SetUp(false))
	g.await(media, false, "is down")
	check(g.link.SetUp(true))
	heard()

	for range 3 {
		g.link.Close()
		g.link = newTUN(t, linkName)
		g.await(media, false, "")
		heard()
	}

	handle := must(netlink.LinkByName(linkName))
	check(g.link.SetUp(false))
	check(netlink.LinkSetName(handle, "renamed0"))
	check(netlink.LinkSetUp(handle))
	g.await(media, false, "no such link")
	awaitRoutes(t, must(netif.Find("renamed0")), 0)
	g.SetLink("renamed0")
	g.await(media, true, "")
	g.broadcast(media, voice(2, 1))
	c.expect(voice(2, 1))
}

func TestFollowsTheFilters(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, media6 := newRig(t, Options{}), on("[ff3e::1]:5004")
	link, c := must(netif.Find(linkName)), g.hear(call, media)

	sysctl("ipv4.conf.all.rp_filter", "1")
	g.await(media, false, "no default route")
	addDefaultRoute(t)
	g.await(media, true, "")
	g.broadcast(media, voice(1, 1))
	c.expect(voice(1, 1))

	g.join(media6, Protection{})
	g.Leave(media)
	testenv.Eventually(t, "the filter to be restored", func() bool { return must(link.Filter()) == netif.Filter{All: netif.FilterStrict} })
	awaitRoutes(t, link, 1)

	sysctl("ipv6.conf.mbms0.disable_ipv6", "1")
	g.await(media6, false, "disable_ipv6")
	sysctl("ipv6.conf.mbms0.disable_ipv6", "0")
	g.await(media6, true, "")
	g.broadcast(media6, control(mapOf("sip:g")))
	g.expect(Control{media6, mapOf("sip:g")})

	g.join(media, Protection{})
	g.Close()
	if filter, routes := must(link.Filter()), must(link.Routes()); filter != (netif.Filter{All: netif.FilterStrict}) || len(routes) > 0 {
		t.Errorf("left %+v and routes to %v", filter, routes)
	}
}

func TestFailedJoinIsRetried(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, squatter := newRig(t, Options{}), newClient(t, "0.0.0.0:5004")
	g.Join(media, Protection{})
	g.await(media, false, "address already in use")
	squatter.Close()
	g.await(media, true, "")
	g.Join(media, Protection{})
	g.Join(media, Protection{})
	g.expect(JoinChanged{Subchannel: media, Joined: true}, JoinChanged{Subchannel: media, Joined: true})
}

func TestWithoutPrivilege(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g := newRig(t, Options{})
	addDefaultRoute(t)
	sysctl("ipv4.conf.all.rp_filter", "1")
	header, none := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&none)), 0); errno != 0 {
		t.Skipf("a binary with cgo cannot drop its capabilities: %v", errno)
	}
	g.Join(media, Protection{})
	g.await(media, false, "rp_filter=1 drops the packets on mbms0")
	media6 := on("[ff3e::1]:5004")
	c := g.hear(call, media6)
	g.broadcast(media6, voice(1, 1))
	c.expect(voice(1, 1))

	g.SetLink("lo")
	g.await(media, true, "")
	g.Feed(call, Feed{Media: media})
	must(mcast.NewSender(mcast.Target{Addr: media.Group, Link: "lo"})).Send([][]byte{voice(1, 2)})
	c.expect(voice(1, 2))
}

func TestManyCallsLeaveNothingBehind(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	const calls = 400
	g, c := newRig(t, Options{}), newClient(t, "127.0.0.1:0")
	link := must(netif.Find(linkName))
	descriptors := func() int { return len(must(os.ReadDir("/proc/self/fd"))) }
	before, goroutines := descriptors(), runtime.NumGoroutine()
	feeds := map[mcptt.URI]Feed{}
	for i := range calls {
		id, group := mcptt.URI(fmt.Sprint("sip:", i)), fmt.Sprintf("239.2.%d.%d", i/256, i%256)
		feeds[id] = Feed{Media: on(group + ":5004"), Floor: on(group + ":5005")}
		check(g.set(id, api.Session{Deliver: c.at()}))
		g.Feed(id, feeds[id])
		g.join(feeds[id].Media, Protection{})
		g.join(feeds[id].Floor, Protection{})
	}
	awaitRoutes(t, link, calls)
	for id, feed := range feeds {
		g.broadcast(feed.Media, voice(1, 1))
		c.expect(voice(1, 1))
		g.broadcast(feed.Floor, floorPacket(floor.Taken, 1, string(id)))
		c.expect(floorPacket(floor.Taken, 1, string(id)))
		g.Leave(feed.Media)
		g.Leave(feed.Floor)
		g.RemoveSession(id)
	}
	awaitRoutes(t, link, 0)
	testenv.Eventually(t, "the sockets to close", func() bool { return descriptors() <= before && runtime.NumGoroutine() <= goroutines })
}
