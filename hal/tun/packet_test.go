package tun

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"mbmsd/hal/testenv"
)

// The kernel checks both headers and both checksums.
func TestTheKernelAcceptsOurPackets(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	device, err := Create("test0")
	if err != nil {
		t.Skipf("missing: %v", err)
	}
	defer device.Close()
	if err := device.SetUp(true); err != nil {
		t.Fatal(err)
	}
	link, err := net.InterfaceByName(device.Name())
	if err != nil {
		t.Fatal(err)
	}
	// A link-local group from 0.0.0.0 is exempt from reverse-path filtering.
	for from, to := range map[string]string{"0.0.0.0:1": "224.0.0.200:4004", "[2001:db8::1]:1": "[ff3e::1]:4006"} {
		group := netip.MustParseAddrPort(to)
		conn, err := net.ListenMulticastUDP("udp", link, net.UDPAddrFromAddrPort(group))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
		for _, payload := range []string{"", "odd", "even\xff\xff"} {
			if err := device.Send(netip.MustParseAddrPort(from), group, []byte(payload)); err != nil {
				t.Fatal(err)
			}
			got := make([]byte, 16)
			if n, err := conn.Read(got); err != nil || string(got[:n]) != payload {
				t.Errorf("%s: got %q, %v; want %q", to, got[:n], err, payload)
			}
		}
	}
}
