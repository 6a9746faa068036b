package relay

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/hal/mcast"
	"mbmsd/hal/testenv"
)

const unicast = "127.0.0.1:7000"

func TestParseDeliveryNamesTheFault(t *testing.T) {
	local := []string{"127.0.0.1:6000"}
	for want, s := range map[string]api.Session{
		"deliver: want at least one":        {},
		`deliver "localhost:1": want an IP`: {Deliver: []string{"localhost:1"}},
		`deliver "[::1]:0": want an IP`:     {Deliver: []string{"[::1]:0"}},
		"want a host or a multicast group":  {Deliver: []string{"0.0.0.0:1"}},
		"without a zone":                    {Deliver: []string{"[fe80::1%eth0]:1"}},
		"listed twice":                      {Deliver: []string{local[0], "[::ffff:127.0.0.1]:6000"}},
		"the limit is 16":                   {Deliver: slices.Repeat(local, MaxTargets+1)},
		"needs interface":                   {Deliver: local, DeliverFloor: []string{"239.0.0.1:1"}},
		`interface "eth\n0"`:                {Deliver: local, Interface: "eth\n0"},
		"not a multicast group":             {Deliver: local, Unicast: "239.0.0.1:1"},
		`"127.0.0.1:6000": the session`:     {Deliver: local, Unicast: local[0]},
		`"0.0.0.0:6000": the session`:       {Deliver: []string{"127.0.0.1:1"}, DeliverFloor: local, Unicast: "0.0.0.0:6000"},
	} {
		if _, err := ParseDelivery(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestMergesBothPathsAcrossUpdates(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, floorChannel := newRig(t, Options{}), on("239.1.1.1:5005")
	c, floors := g.hear(call, media), newClient(t, "[::1]:0")
	s := api.Session{Deliver: c.at(), DeliverFloor: floors.at(), Unicast: unicast, OwnSSRC: new(mcptt.SSRC(7))}
	check(g.set(call, s))
	g.Feed(call, Feed{Media: media, Floor: floorChannel})
	g.join(floorChannel, Protection{})

	c.sendUnicast(voice(1, 1), voice(1, 2))
	c.expect(voice(1, 1), voice(1, 2))
	if _, heard := g.SinceBroadcast(call); heard {
		t.Error("unicast counts as broadcast")
	}
	g.broadcast(media, voice(7, 1))
	testenv.Eventually(t, "the echo to count as broadcast", func() bool { _, heard := g.SinceBroadcast(call); return heard })

	check(g.set(call, s))
	if err := g.set(call, api.Session{Deliver: []string{"127.0.0.1:9"}, Unicast: c.at()[0]}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("unicast at a port in use: %v", err)
	}
	for _, loop := range []api.Session{{Deliver: []string{unicast}}, {Deliver: []string{"127.0.0.1:9"}, Unicast: floors.at()[0]}} {
		if err := g.set("sip:other", loop); err == nil || !strings.Contains(err.Error(), "loop") {
			t.Errorf("%+v: %v", loop, err)
		}
	}
	g.broadcast(media, voice(1, 2), voice(1, 5))
	c.expect(voice(1, 5))
	c.sendUnicast(voice(1, 5), voice(1, 3))
	c.expect(voice(1, 3))

	taken, idle := floorPacket(floor.Taken, 1, "sip:bob@example.org"), floorPacket(floor.Idle, 2, "")
	c.sendUnicast(taken)
	floors.expect(taken)
	g.broadcast(floorChannel, voice(1, 4), slices.Concat(taken, idle))
	floors.expect(idle)

	got := g.Traffic(call)
	if want := (api.Traffic{Broadcast: 5, Unicast: 5, Delivered: 6, Duplicates: 3, Echoes: 1, Lost: 1, JitterMS: got.JitterMS}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	g.counted(map[string]uint64{"packets_unmapped": 1})
	g.RemoveSession(call)
	newClient(t, unicast) // the port is free at once
}

func TestLeavingDrains(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g := newRig(t, Options{})
	for _, end := range []func(){func() { g.Leave(media) }, func() { g.Feed(call, Feed{}) }, func() { g.RemoveSession(call) }} {
		g.RemoveSession(call)
		g.Leave(media)
		c := g.hear(call, media)
		g.mu.Lock()
		g.poller.Remove(g.subs[media].socket) // as if the packet goroutine had not got to it
		g.mu.Unlock()
		for i := range 100 {
			g.broadcast(media, voice(1, i))
		}
		end()
		for i := range 100 {
			c.expect(voice(1, i))
		}
	}
}

func TestDeadTargetsHarmNobody(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g := newRig(t, Options{})
	c := g.hear(call, media)
	const closedPort, noRoute = "127.0.0.1:6001", "192.0.2.1:6000"
	check(g.set(call, api.Session{Deliver: []string{closedPort, noRoute, media.Group.String(), c.at()[0]}, Interface: linkName}))
	g.broadcast(media, voice(1, 1))
	c.expect(voice(1, 1))
	revived := newClient(t, closedPort)
	g.broadcast(media, voice(1, 2))
	c.expect(voice(1, 2))
	revived.expect(voice(1, 2))
	g.counted(map[string]uint64{"deliver_failed": 3, "deliver_loop": 2})
}

// newLAN makes lan0, whose other end is a host in a network namespace of its own.
// It gives that host's socket for each address.
func newLAN(t *testing.T, addrs ...string) (sockets []*client) {
	addUp := func(name, prefix string) {
		link := must(netlink.LinkByName(name))
		check(netlink.AddrAdd(link, must(netlink.ParseAddr(prefix))))
		check(netlink.AddrAdd(link, &netlink.Addr{IPNet: must(netlink.ParseIPNet("fd00::" + prefix[8:9] + "/64")), Flags: unix.IFA_F_NODAD}))
		check(netlink.LinkSetUp(link))
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		home := must(unix.Open("/proc/thread-self/ns/net", unix.O_RDONLY, 0))
		defer unix.Close(home)
		check(unix.Unshare(unix.CLONE_NEWNET))
		check(netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}, PeerName: "lan0", PeerNamespace: netlink.NsFd(home)}))
		addUp("eth0", "192.0.2.2/24")
		for _, text := range addrs {
			if addr := netip.MustParseAddrPort(text); addr.Addr().IsMulticast() {
				sockets = append(sockets, &client{must(net.ListenMulticastUDP("udp", must(net.InterfaceByName("eth0")), net.UDPAddrFromAddrPort(addr))), t})
			} else {
				sockets = append(sockets, newClient(t, text))
			}
		}
		check(unix.Setns(home, unix.CLONE_NEWNET))
	}()
	<-done
	addUp("lan0", "192.0.2.1/24")
	return sockets
}

func TestDeliversToALAN(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g, sequence := newRig(t, Options{}), 0
	g.hear(call, media)
	s := api.Session{Deliver: []string{"239.9.9.9:6000", "[ff15::9]:6001", "192.0.2.2:6002", "192.0.2.99:6003"}, Interface: "lan0", TTL: 5}
	if err := g.set(call, s); err == nil || !strings.Contains(err.Error(), `interface "lan0"`) {
		t.Errorf("absent interface: %v", err)
	}
	for round := range 2 {
		hosts := newLAN(t, s.Deliver[:3]...)
		if round == 0 {
			check(g.set(call, s)) // and not again for the interface made anew
		}
		for i, host := range hosts {
			level, option := unix.IPPROTO_IP, unix.IP_RECVTTL
			if i == 1 {
				level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT
			}
			check(must(host.SyscallConn()).Control(func(fd uintptr) { check(unix.SetsockoptInt(int(fd), level, option, 1)) }))
			var ttl byte
			testenv.Eventually(t, fmt.Sprint("voice at ", s.Deliver[i]), func() bool {
				sequence++
				g.broadcast(media, voice(1, sequence))
				check(host.SetReadDeadline(time.Now().Add(20 * time.Millisecond)))
				oob := make([]byte, 64)
				_, n, _, _, err := host.ReadMsgUDP(make([]byte, mcast.MaxDatagram), oob)
				if err != nil || n == 0 {
					return false
				}
				ttl = slices.Max(must(unix.ParseSocketControlMessage(oob[:n]))[0].Data)
				return true
			})
			if i < 2 && ttl != s.TTL {
				t.Errorf("%s: TTL %d", s.Deliver[i], ttl)
			}
		}
		check(netlink.LinkDel(must(netlink.LinkByName("lan0"))))
	}
}
