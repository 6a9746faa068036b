// Package usbtest lays out USB devices in a folder as the kernel does in sysfs.
// Only tests import it.
package usbtest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/hal/usb"
)

// Plug adds a device under sysRoot. It makes no device nodes.
func Plug(t testing.TB, sysRoot string, d usb.Device) (unplug func()) {
	t.Helper()
	check := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	mkdir := func(path ...string) error { return os.MkdirAll(filepath.Join(path...), 0o755) }
	write := func(dir, name, format string, value any) error {
		return os.WriteFile(filepath.Join(dir, name), fmt.Appendf(nil, format+"\n", value), 0o644)
	}

	dir, bus := filepath.Join(sysRoot, "devices/usb1", d.Socket), filepath.Join(sysRoot, "bus/usb/devices")
	check(mkdir(dir), mkdir(bus), write(dir, "idVendor", "%04x", d.ID.Vendor), write(dir, "idProduct", "%04x", d.ID.Product))
	if d.Serial != "" {
		check(write(dir, "serial", "%s", d.Serial))
	}
	listed := []string{dir}
	for _, i := range d.Interfaces {
		sub := filepath.Join(dir, fmt.Sprintf("%s:1.%d", d.Socket, i.Number))
		listed = append(listed, sub)
		check(mkdir(sub), write(sub, "bInterfaceNumber", "%02x", i.Number), write(sub, "bInterfaceClass", "%02x", i.Class.Class),
			write(sub, "bInterfaceSubClass", "%02x", i.Class.Subclass), write(sub, "bInterfaceProtocol", "%02x", i.Class.Protocol))
		if i.Driver != "" {
			check(os.Symlink("../../../../bus/usb/drivers/"+i.Driver, filepath.Join(sub, "driver")))
		}
		if i.Link != "" {
			check(mkdir(sub, "net", i.Link))
		}
		switch {
		case strings.HasPrefix(i.Node, "ttyUSB"):
			check(mkdir(sub, i.Node, "tty", i.Node))
		case strings.HasPrefix(i.Node, "tty"):
			check(mkdir(sub, "tty", i.Node))
		case i.Node != "":
			check(mkdir(sub, "usbmisc", i.Node))
		}
	}
	for _, path := range listed {
		check(os.Symlink(path, filepath.Join(bus, filepath.Base(path))))
	}
	return func() {
		for _, path := range listed {
			check(os.Remove(filepath.Join(bus, filepath.Base(path))))
		}
		check(os.RemoveAll(dir))
	}
}
