// Package usb lists USB devices, with the device nodes and network links that
// the kernel made for their interfaces. It only reads sysfs.
package usb

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// ID is a vendor and product pair.
type ID struct{ Vendor, Product uint16 }

// String gives the form that lsusb prints, such as 2c7c:0125.
func (id ID) String() string { return fmt.Sprintf("%04x:%04x", id.Vendor, id.Product) }

// MarshalText implements encoding.TextMarshaler.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the form that String gives.
func (id *ID) UnmarshalText(text []byte) error {
	n, ok := hexFields(string(text), ":", 2, 4)
	if !ok {
		return fmt.Errorf("USB id %.32q: want vendor:product in hex, such as 2c7c:0125", text)
	}
	*id = ID{Vendor: n[0], Product: n[1]}
	return nil
}

// Class is the class, subclass and protocol in an interface's descriptor.
type Class struct{ Class, Subclass, Protocol uint8 }

// String gives a form such as ff/01/02.
func (c Class) String() string { return fmt.Sprintf("%02x/%02x/%02x", c.Class, c.Subclass, c.Protocol) }

// MarshalText implements encoding.TextMarshaler.
func (c Class) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads the form that String gives.
func (c *Class) UnmarshalText(text []byte) error {
	n, ok := hexFields(string(text), "/", 3, 2)
	if !ok {
		return fmt.Errorf("USB class %.32q: want class/subclass/protocol in hex, such as ff/01/02", text)
	}
	*c = Class{Class: uint8(n[0]), Subclass: uint8(n[1]), Protocol: uint8(n[2])}
	return nil
}

func hexFields(text, separator string, count, digits int) (values []uint16, ok bool) {
	for field := range strings.SplitSeq(text, separator) {
		n, err := strconv.ParseUint(field, 16, 16)
		if err != nil || len(field) != digits {
			return nil, false
		}
		values = append(values, uint16(n))
	}
	return values, len(values) == count
}

// Device is one USB device in its current configuration.
type Device struct {
	Socket     string // bus and hub ports, such as 1-1.4; the same after a replug in place
	ID         ID
	Serial     string // chosen by the device: often empty, or alike on all units
	Interfaces []Interface
}

// Interface is one function of a device.
type Interface struct {
	Number uint8
	Class  Class
	Driver string // the kernel driver bound to it, if any
	Node   string // its name under /dev, if it has one: ttyUSB2, ttyACM0, cdc-wdm0
	Link   string // its network link, if it has one
}

// Scan lists the devices under a sysfs root, normally /sys, by socket and with
// their interfaces by number. A machine without USB has none. What is unplugged
// meanwhile is left out.
func Scan(sysRoot string) ([]Device, error) {
	bus := filepath.Join(sysRoot, "bus/usb/devices")
	entries, err := os.ReadDir(bus)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("list USB devices: %w", err)
	}
	var devices []Device
	for _, entry := range entries {
		if strings.Contains(entry.Name(), ":") { // an interface, listed beside the devices
			continue
		}
		if device, ok := readDevice(filepath.Join(bus, entry.Name())); ok {
			devices = append(devices, device)
		}
	}
	return devices, nil
}

func readDevice(dir string) (Device, bool) {
	d := Device{Socket: filepath.Base(dir), Serial: attribute(dir, "serial")}
	if d.ID.UnmarshalText([]byte(attribute(dir, "idVendor")+":"+attribute(dir, "idProduct"))) != nil {
		return Device{}, false
	}
	for _, name := range children(dir, d.Socket+":") {
		if i, ok := readInterface(filepath.Join(dir, name)); ok {
			d.Interfaces = append(d.Interfaces, i)
		}
	}
	sort.Slice(d.Interfaces, func(i, j int) bool { return d.Interfaces[i].Number < d.Interfaces[j].Number })
	return d, true
}

func readInterface(dir string) (Interface, bool) {
	var i Interface
	number, err := strconv.ParseUint(attribute(dir, "bInterfaceNumber"), 16, 8)
	class := attribute(dir, "bInterfaceClass") + "/" + attribute(dir, "bInterfaceSubClass") + "/" + attribute(dir, "bInterfaceProtocol")
	if err != nil || i.Class.UnmarshalText([]byte(class)) != nil {
		return Interface{}, false
	}
	i.Number = uint8(number)
	if driver, err := os.Readlink(filepath.Join(dir, "driver")); err == nil {
		i.Driver = filepath.Base(driver)
	}
	// usb-serial puts its port in the interface's folder; other drivers, in a class folder there.
	i.Node = cmp.Or(slices.Concat(children(dir, "ttyUSB"), children(dir+"/tty", ""), children(dir+"/usbmisc", ""))...)
	i.Link = cmp.Or(children(dir+"/net", "")...)
	return i, true
}

func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}

func children(dir, prefix string) (names []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			names = append(names, entry.Name())
		}
	}
	return names
}
