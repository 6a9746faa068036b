package relay

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/srtcp"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/hal/testenv"
	"mbmsd/hal/tun"
	"mbmsd/modem"
)

const (
	user     = "sip:alice@example.org"
	call     = "sip:call@example.org"
	linkName = "mbms0"
	patience = 30 * time.Second
)

var (
	server4 = netip.MustParseAddrPort("198.51.100.7:4000")
	server6 = netip.MustParseAddrPort("[2001:db8::7]:4000")
	media   = on("239.1.1.1:5004")
	gpms    = on("239.1.0.1:5000")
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

func on(group string) mcptt.Subchannel {
	return mcptt.Subchannel{Group: netip.MustParseAddrPort(group)}
}

func voice(ssrc uint32, sequence int) []byte {
	header := rtp.Header{Version: 2, PayloadType: 96, SSRC: ssrc, SequenceNumber: uint16(sequence), Timestamp: uint32(sequence) * 320}
	return append(must(header.Marshal()), "speech"...)
}

func floorMessage(kind floor.Type, sequence uint16, party string) floor.Message {
	return floor.Message{Type: kind, Sequence: sequence, HasSequence: kind == floor.Taken || kind == floor.Idle, Party: []byte(party)}
}

func floorPacket(kind floor.Type, sequence uint16, party string) []byte {
	return must(floorMessage(kind, sequence, party).Encode())
}

func control(m subchannel.Message) []byte { return must(subchannel.Sender{SSRC: 1}.Encode(m)) }

func mapOf(group mcptt.URI) subchannel.Map {
	return subchannel.Map{Group: group, TMGI: must(modem.ParseTMGI("00000199f907")), AudioLine: 1, Address: media.Group.Addr(), MediaPort: media.Group.Port()}
}

func newKey(id uint32) (Key, func([]byte) []byte) {
	master := srtcp.Master{Key: [16]byte{byte(id)}}
	sender := must(srtcp.NewSender(id, master))
	return must(srtcp.NewReceiver(id, master)), func(plain []byte) []byte { return must(sender.Seal(plain)) }
}

func sysctl(name, value string) {
	check(os.WriteFile("/proc/sys/net/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0))
}

// rig is a Relay with a TUN for the modem's link.
type rig struct {
	*Relay
	t      *testing.T
	link   *tun.Device
	events chan Event
}

// inNamespace is testenv.InNamespace with the host's rp_filter, which a new namespace inherits, undone.
func inNamespace(t *testing.T) bool {
	t.Helper()
	t.Parallel()
	if !testenv.InNamespace(t) {
		return false
	}
	sysctl("ipv4.conf.all.rp_filter", "0")
	sysctl("ipv4.conf.default.rp_filter", "0")
	return true
}

func newTUN(t *testing.T, name string) *tun.Device {
	t.Helper()
	device, err := tun.Create(name)
	if err != nil {
		t.Skipf("missing: %v", err)
	}
	t.Cleanup(func() { device.Close() })
	return device
}

func newBareRig(t *testing.T, options Options) *rig {
	g := &rig{t: t, events: make(chan Event, 1<<16)}
	options.User, options.StateDir = user, t.TempDir()
	g.Relay = must(New(options, func(e Event) { g.events <- e }))
	t.Cleanup(g.Close)
	return g
}

func newRig(t *testing.T, options Options) *rig {
	t.Helper()
	link := newTUN(t, linkName)
	g := newBareRig(t, options)
	g.link = link
	g.SetLink(linkName)
	g.expect(LinkChanged{Name: linkName, Up: true})
	return g
}

func (g *rig) next() Event {
	g.t.Helper()
	select {
	case e := <-g.events:
		return e
	case <-time.After(patience):
		g.t.Fatal("no event came")
		return nil
	}
}

func (g *rig) expect(events ...Event) {
	g.t.Helper()
	for _, want := range events {
		if got := g.next(); fmt.Sprintf("%T%+v", got, got) != fmt.Sprintf("%T%+v", want, want) {
			g.t.Fatalf("got %T%+v, want %T%+v", got, got, want, want)
		}
	}
}

// await skips events until sc is reported as joined, or as not joined for a reason that holds the text.
func (g *rig) await(sc mcptt.Subchannel, joined bool, text string) {
	g.t.Helper()
	for {
		if e, ok := g.next().(JoinChanged); ok && e.Subchannel == sc && e.Joined == joined && strings.Contains(e.Reason, text) {
			return
		}
	}
}

func (g *rig) join(sc mcptt.Subchannel, protection Protection) {
	g.t.Helper()
	g.Join(sc, protection)
	g.expect(JoinChanged{Subchannel: sc, Joined: true})
}

func (g *rig) set(id mcptt.URI, s api.Session) error { return g.SetSession(id, must(ParseDelivery(s))) }

// hear adds a session that one subchannel feeds, and gives its client.
func (g *rig) hear(id mcptt.URI, sc mcptt.Subchannel) *client {
	g.t.Helper()
	c := newClient(g.t, "127.0.0.1:0")
	check(g.set(id, api.Session{Deliver: c.at()}))
	g.Feed(id, Feed{Media: sc})
	g.join(sc, Protection{})
	return c
}

func (g *rig) broadcast(sc mcptt.Subchannel, payloads ...[]byte) {
	from := server6
	if sc.Group.Addr().Is4() {
		from = server4
	}
	for _, payload := range payloads {
		check(g.link.Send(from, sc.Group, payload))
	}
}

// counted waits until the counters are these, and all others but control_accepted are zero.
func (g *rig) counted(want map[string]uint64) {
	g.t.Helper()
	var got map[string]uint64
	defer func() {
		if g.t.Failed() {
			g.t.Logf("counters: %v", got)
		}
	}()
	testenv.Eventually(g.t, fmt.Sprint(want), func() bool {
		got = g.Counters()
		for name, n := range got {
			if n != want[name] && name != "control_accepted" {
				return false
			}
		}
		return true
	})
}

// client is a call client's socket.
type client struct {
	*net.UDPConn
	t *testing.T
}

func newClient(t *testing.T, addr string) *client {
	c := &client{must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(addr)))), t}
	t.Cleanup(func() { c.Close() })
	return c
}

func (c *client) at() []string { return []string{c.LocalAddr().String()} }

func (c *client) sendUnicast(payloads ...[]byte) {
	for _, payload := range payloads {
		must(c.WriteToUDPAddrPort(payload, netip.MustParseAddrPort(unicast)))
	}
}

func (c *client) read() []byte {
	c.t.Helper()
	check(c.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 5000)
	n, err := c.Read(buffer)
	if err != nil {
		c.t.Fatal(err)
	}
	return slices.Clip(buffer[:n])
}

// expect reads the next packets, so anything that should have been dropped before them fails it.
func (c *client) expect(packets ...[]byte) {
	c.t.Helper()
	for _, want := range packets {
		if got := c.read(); !bytes.Equal(got, want) {
			c.t.Fatalf("got %x, want %x", got, want)
		}
	}
}
