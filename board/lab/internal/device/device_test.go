package device

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"mbmsd/board/lab/internal/link"
	"mbmsd/hal/mcast"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

var bearer = modem.TMGI{Service: 1}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEachLinkCarriesOnlyWhatTheRadioReceives(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	for _, c := range []struct {
		kind  link.Kind
		group string
	}{{link.Loopback, "239.1.1.1:5000"}, {link.Veth, "239.1.1.1:5000"}, {link.Veth, "[ff15::1]:5000"}, {link.TUN, "239.1.1.1:5000"}, {link.TUN, "[ff15::1]:5000"}} {
		t.Run(string(c.kind)+" "+c.group, func(t *testing.T) {
			l, err := link.Open("wwan0", c.kind)
			if err != nil && c.kind != link.Loopback {
				t.Skip("missing:", err)
			}
			must(t, err)
			m, err := New(DefaultDriver, filepath.Join(t.TempDir(), "port"), emu.NewRadio(), l)
			must(t, err)
			defer func() { must(t, m.Unplug()) }()
			must(t, m.Unplug())
			must(t, m.Plug())
			checkGate(t, m, netip.MustParseAddrPort(c.group))
		})
	}
}

func checkGate(t *testing.T, m *Modem, group netip.AddrPort) {
	for _, name := range []string{"all", m.Link.Name()} {
		_ = os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0) // of this test's namespace
	}
	iface, err := net.InterfaceByName(m.Link.Name())
	must(t, err)
	socket, err := mcast.Join(*iface, group, m.Link.Source(group.Addr()))
	must(t, err)
	defer socket.Close()

	m.OnAir(emu.Service{TMGI: bearer, Area: 1})
	early := m.Receive(bearer, group, []byte("not active"))
	must(t, m.Radio.Activate(m.Local(bearer)))
	inbox := mcast.NewInbox()
	testenv.Eventually(t, "a packet", func() bool { return m.Receive(bearer, group, []byte("active")) && inbox.Read(socket) > 0 })
	m.OffAir(bearer)
	if first, _ := inbox.Datagram(0); string(first) != "active" || early || m.Receive(bearer, group, []byte("off air")) {
		t.Errorf("the first packet is %q, or one passed while the bearer was not received", first)
	}
}

func FuzzUnframe(f *testing.F) {
	f.Add(Frame(bearer, netip.MustParseAddrPort("[ff15::1]:5000"), []byte("a\nb")))
	f.Fuzz(func(t *testing.T, frame []byte) {
		tmgi, to, packet, ok := unframe(frame)
		if !ok {
			return
		}
		if tmgi2, to2, packet2, _ := unframe(Frame(tmgi, to, packet)); tmgi2 != tmgi || to2 != to || !bytes.Equal(packet2, packet) {
			t.Errorf("%q does not survive framing again", frame)
		}
	})
}
