package board

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/hal/usb"
	"mbmsd/hal/usb/usbtest"
)

var (
	ec25    = usb.ID{Vendor: 0x2c7c, Product: 0x0125}
	mc7455  = usb.ID{Vendor: 0x1199, Product: 0x9071}
	me909s  = usb.ID{Vendor: 0x12d1, Product: 0x15c1}
	unknown = usb.ID{Vendor: 0x1234, Product: 0x5678}
)

// host is a machine's /sys and /dev.
type host struct {
	*testing.T
	*finder
}

func newHost(t *testing.T, s Settings) host {
	t.Parallel()
	s.SysRoot, s.DevRoot = t.TempDir(), t.TempDir()
	if s.Device != "" {
		s.Device = filepath.Join(s.DevRoot, s.Device)
	}
	f, err := newFinder(s)
	must(t, err)
	return host{t, f}
}

func (h host) dev(node string) string { return filepath.Join(h.DevRoot, node) }

func tty(number uint8, node string) usb.Interface {
	return usb.Interface{Number: number, Driver: "option", Node: node}
}

func wdm(number uint8, n string) usb.Interface {
	return usb.Interface{Number: number, Driver: "qmi_wwan", Node: "cdc-wdm" + n, Link: "wwan" + n}
}

// plug adds a device whose nodes are plain files.
func (h host) plug(socket string, id usb.ID, interfaces ...usb.Interface) (unplug func()) {
	leaveBus := usbtest.Plug(h, h.SysRoot, usb.Device{Socket: socket, ID: id, Interfaces: interfaces})
	for _, i := range interfaces {
		must(h, os.WriteFile(h.dev(i.Node), nil, 0o600))
	}
	return func() {
		leaveBus()
		for _, i := range interfaces {
			must(h, os.Remove(h.dev(i.Node)))
		}
	}
}

// wantPorts takes each port as node/role/link, and gives the first.
func (h host) wantPorts(want string) Port {
	h.Helper()
	ports, err := h.ports(h.Context())
	must(h, err)
	var got []string
	for _, p := range ports {
		got = append(got, filepath.Base(p.Path)+"/"+string(p.Role)+"/"+p.Link)
	}
	if strings.Join(got, " ") != want {
		h.Errorf("got %s, want %s", got, want)
	}
	return ports[0]
}

func TestPortsAreFoundByInterfaceNumber(t *testing.T) {
	h := newHost(t, Settings{})
	h.plug("1-1", ec25, tty(0, "ttyUSB7"), tty(1, "ttyUSB6"), tty(2, "ttyUSB5"), tty(3, "ttyUSB4"), wdm(4, "0"))
	h.plug("1-2", mc7455, tty(2, "ttyUSB0"), tty(3, "ttyUSB1"), wdm(8, "2"), wdm(10, "1"))
	h.wantPorts("cdc-wdm0/qmi/wwan0 ttyUSB5/at/wwan0 ttyUSB4/at/wwan0 cdc-wdm2/qmi/wwan2 cdc-wdm1/qmi/wwan1 ttyUSB1/at/wwan2")
	h.Driver = "at-mediatek"
	h.wantPorts("ttyUSB5/at/wwan0 ttyUSB4/at/wwan0 ttyUSB1/at/wwan2")
}

func TestPortReservedForUsComesFirst(t *testing.T) {
	h := newHost(t, Settings{})
	h.plug("1-1", ec25, tty(2, "ttyUSB2"), tty(3, "ttyUSB3"))
	must(t, os.Symlink("ttyUSB3", h.dev(reservedAT)))
	h.wantPorts("ttyUSB3/at/ ttyUSB2/at/")
}

func TestPortsAreFoundByDescriptorDriverOrName(t *testing.T) {
	h := newHost(t, Settings{})
	pcui := tty(4, "ttyUSB1")
	pcui.Class = usb.Class{Class: 0xff, Subclass: 0x06, Protocol: 0x12}
	h.plug("1-1", me909s, tty(2, "ttyUSB0"), pcui)
	h.plug("1-2", unknown, tty(2, "ttyUSB2"), wdm(4, "3"))
	must(t, os.WriteFile(h.dev("wwan0qmi0"), nil, 0o600))
	h.wantPorts("ttyUSB1/at/ cdc-wdm3/qmi/wwan3 wwan0qmi0/qmi/")
}

func TestPortThatWorkedIsTriedFirst(t *testing.T) {
	h := newHost(t, Settings{})
	h.plug("1-2", mc7455, wdm(8, "0"))
	h.last = h.wantPorts("cdc-wdm0/qmi/wwan0")
	h.plug("1-1", ec25, wdm(4, "1"))
	h.wantPorts("cdc-wdm0/qmi/wwan0 cdc-wdm1/qmi/wwan1")
}

func TestAbsenceIsExplained(t *testing.T) {
	h := newHost(t, Settings{Driver: DriverQMI})
	want := func(text string) {
		t.Helper()
		_, err := h.ports(t.Context())
		if wantError(t, err, text); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%v does not count as absence", err)
		}
	}
	want("no modem is plugged in")
	h.plug("1-1", unknown, tty(0, "ttyUSB0"))
	want("if 1234:5678")
	h.plug("1-2", ec25, tty(2, "ttyUSB1"), usb.Interface{Number: 4, Driver: "cdc_mbim", Node: "cdc-wdm0"})
	want("Quectel EC25, EG25 (2c7c:0125) shows no QMI port")
}

func TestNamedPortIsFollowedWhenNumbersShift(t *testing.T) {
	h := newHost(t, Settings{Device: "ttyUSB2"})
	unplug := h.plug("1-1", unknown, tty(1, "ttyUSB1"), tty(2, "ttyUSB2"))
	h.last = h.wantPorts("ttyUSB2/at/")
	unplug()
	h.plug("1-3", unknown, tty(1, "ttyUSB2"), tty(2, "ttyUSB3"))
	h.wantPorts("ttyUSB3/at/")
}

func TestNamedPortIsNotMistakenForItsTwin(t *testing.T) {
	h := newHost(t, Settings{Driver: DriverQMI, Device: "cdc-wdm0"})
	unplug := h.plug("1-1", ec25, wdm(4, "0"))
	h.plug("1-2", ec25, wdm(4, "1"))
	h.last = h.wantPorts("cdc-wdm0/qmi/wwan0")
	unplug()
	h.wantPorts("cdc-wdm0/qmi/")
	h.plug("1-1", ec25, wdm(4, "2"))
	h.wantPorts("cdc-wdm2/qmi/wwan2")
}

func TestNamedPortBehindASymlink(t *testing.T) {
	h := newHost(t, Settings{Device: "modem"})
	must(t, os.Symlink("cdc-wdm0", h.Device))
	unplug := h.plug("1-1", ec25, wdm(4, "0"))
	h.wantPorts("modem/qmi/wwan0")
	h.Driver = "at-huawei"
	_, err := h.ports(t.Context())
	wantError(t, err, "is a QMI port")
	unplug()

	h.Driver = DriverAuto
	h.plug("1-1", ec25, usb.Interface{Driver: "cdc_mbim", Node: "cdc-wdm0"}, tty(2, "ttyUSB0"))
	_, err = h.ports(t.Context())
	wantError(t, err, "is an MBIM port")
	h.Driver, h.Device = DriverQMI, h.dev("ttyUSB0")
	_, err = h.ports(t.Context())
	wantError(t, err, "is a serial port")
}
