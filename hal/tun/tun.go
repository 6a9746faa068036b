// Package tun stands in for a modem's raw-IP link in tests, the lab and
// benchmarks. The daemon does not link it.
package tun

import (
	"fmt"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Device is a TUN link with no address. It exists until it is closed.
type Device struct {
	file *os.File
	name string
}

// Create makes a link, which is down. It needs CAP_NET_ADMIN and access to /dev/net/tun.
func Create(name string) (*Device, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, fmt.Errorf("create TUN %q: %w", name, err)
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("create TUN %q: open /dev/net/tun: %w", name, err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("create TUN %q: %w", name, err)
	}
	return &Device{file: os.NewFile(uintptr(fd), request.Name()), name: request.Name()}, nil
}

// Name gives the name that the link was created with.
func (d *Device) Name() string { return d.name }

// SetUp brings the link up or down.
func (d *Device) SetUp(up bool) error {
	set := netlink.LinkSetDown
	if up {
		set = netlink.LinkSetUp
	}
	if err := set(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: d.name}}); err != nil {
		return fmt.Errorf("set link %s up=%t: %w", d.name, up, err)
	}
	return nil
}

// Write makes one IP packet arrive on the link. It fails while the link is down.
func (d *Device) Write(packet []byte) (int, error) { return d.file.Write(packet) }

// Read takes one IP packet that the host sent on the link.
func (d *Device) Read(packet []byte) (int, error) { return d.file.Read(packet) }

// Send makes one UDP datagram arrive on the link.
func (d *Device) Send(from, to netip.AddrPort, payload []byte) error {
	var room [256]byte // a voice packet makes no garbage, which would disturb a benchmark
	_, err := d.Write(AppendUDP(room[:0], from, to, payload))
	return err
}

// Close deletes the link.
func (d *Device) Close() error { return d.file.Close() }
