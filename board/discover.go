package board

import (
	"cmp"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"

	"mbmsd/hal/usb"
)

// Role says what is spoken on a port.
type Role string

// The values of Role.
const (
	RoleUnknown Role = ""
	RoleQMI     Role = "qmi"
	RoleAT      Role = "at"
)

// qmiKernelDriver binds only to QMI interfaces, so it identifies them without a profile.
const qmiKernelDriver = "qmi_wwan"

// reservedAT links to the port that our udev rules keep ModemManager off.
const reservedAT = "mbmsd-at"

// Port is a way into a modem.
type Port struct {
	Path string
	Role Role
	Link string   // the network link that goes with it
	USB  *USBPort // nil if sysfs does not know the port
}

func (p Port) sameModem(q Port) bool {
	return p.USB != nil && q.USB != nil && p.USB.Socket == q.USB.Socket
}

// USBPort identifies a port whatever name the kernel gives it.
type USBPort struct {
	ID        usb.ID
	Socket    string
	Interface uint8
	Profile   string // the name in the modem's profile
	Standing  Standing

	serial  string
	hasTwin bool // another device has the same id and serial
	isMBIM  bool
}

// is reports whether u is the port that was seen earlier as old. It may have
// moved to another socket, unless it could be mistaken for a twin.
func (u *USBPort) is(old *USBPort) bool {
	return u != nil && old != nil && u.ID == old.ID && u.serial == old.serial && u.Interface == old.Interface &&
		(u.Socket == old.Socket || (!u.hasTwin && !old.hasTwin))
}

// survey is what sysfs shows at one moment.
type survey struct {
	devices []usb.Device
	modems  map[usb.ID]ModemProfile
	devRoot string
}

// modemPorts lists the ports known to take QMI or AT: modem by modem, QMI first.
func (s survey) modemPorts() (ports []Port) {
	for _, d := range s.devices {
		profile := s.modems[d.ID]
		own := slices.DeleteFunc(s.portsOf(d), func(p Port) bool { return p.Role == RoleUnknown })
		preferred := slices.Concat(profile.QMI, profile.AT)
		rank := func(p Port) int {
			if sameFile(p.Path, filepath.Join(s.devRoot, reservedAT)) {
				return math.MinInt
			}
			return slices.Index(preferred, int(p.USB.Interface))
		}
		sort.SliceStable(own, func(i, j int) bool {
			a, b := own[i], own[j]
			return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(rank(a), rank(b))) < 0 // "qmi" before "at"
		})
		ports = append(ports, own...)
	}
	// The kernel's WWAN subsystem serves PCIe modems and puts the role in the name.
	names, _ := filepath.Glob(filepath.Join(s.devRoot, "wwan*qmi*"))
	for _, path := range names {
		ports = append(ports, Port{Path: path, Role: RoleQMI})
	}
	return ports
}

func (s survey) portsOf(d usb.Device) (ports []Port) {
	profile := s.modems[d.ID]
	hasTwin := slices.ContainsFunc(s.devices, func(o usb.Device) bool {
		return o.Socket != d.Socket && o.ID == d.ID && o.Serial == d.Serial
	})
	var firstLink string
	for _, i := range d.Interfaces {
		firstLink = cmp.Or(firstLink, i.Link)
	}
	for _, i := range d.Interfaces {
		if i.Node == "" {
			continue
		}
		ports = append(ports, Port{
			Path: filepath.Join(s.devRoot, i.Node), Role: profile.role(i), Link: cmp.Or(i.Link, firstLink),
			USB: &USBPort{
				ID: d.ID, Socket: d.Socket, Interface: i.Number, Profile: profile.Name, Standing: profile.Standing,
				serial: d.Serial, hasTwin: hasTwin, isMBIM: i.Driver == "cdc_mbim",
			},
		})
	}
	return ports
}

// role goes by the kernel's driver as well as by number, since one product id
// may stand for several compositions.
func (m ModemProfile) role(i usb.Interface) Role {
	isSerial := strings.HasPrefix(i.Node, "tty")
	switch {
	case i.Driver == qmiKernelDriver:
		return RoleQMI
	case isSerial && (slices.Contains(m.AT, int(i.Number)) || slices.Contains(m.ATClasses, i.Class)):
		return RoleAT
	}
	return RoleUnknown
}

func (s survey) find(match func(Port) bool) (Port, bool) {
	for _, d := range s.devices {
		ports := s.portsOf(d)
		if i := slices.IndexFunc(ports, match); i >= 0 {
			return ports[i], true
		}
	}
	return Port{}, false
}

// named describes the port that the operator named. If that name once led to a
// USB port that is present, it means that port, wherever the name leads now.
func (s survey) named(path string, earlier *USBPort) Port {
	port, _ := s.find(func(p Port) bool { return sameFile(p.Path, path) })
	port.Path = path
	if !port.USB.is(earlier) {
		if moved, found := s.find(func(p Port) bool { return p.USB.is(earlier) }); found {
			port = moved
		}
	}
	if node, err := filepath.EvalSymlinks(port.Path); err == nil {
		port.Role = cmp.Or(port.Role, roleByName(filepath.Base(node)))
	}
	return port
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// roleByName goes by the names that the kernel gives to device nodes.
func roleByName(node string) Role {
	isWWAN := strings.HasPrefix(node, "wwan")
	switch {
	case strings.HasPrefix(node, "cdc-wdm"), isWWAN && strings.Contains(node, "qmi"):
		return RoleQMI
	case strings.HasPrefix(node, "tty"), isWWAN && strings.Contains(node, "at"):
		return RoleAT
	}
	return RoleUnknown
}

// absence says why no port of the wanted role, or of any role, was found.
func (s survey) absence(wanted Role) error {
	what := cmp.Or(strings.ToUpper(string(wanted)), "QMI or AT")
	for _, d := range s.devices {
		if profile, known := s.modems[d.ID]; known {
			return absentError(fmt.Sprintf("%s (%s) shows no %s port: check its USB composition, and that its kernel driver "+
				"(qmi_wwan, option, qcserial or cdc_acm) is loaded", profile.Name, d.ID, what))
		}
	}
	if port, found := s.find(func(p Port) bool { return strings.HasPrefix(filepath.Base(p.Path), "tty") }); found {
		return absentError(fmt.Sprintf("no known modem is plugged in; if %s (%s) is one, name its port or add a profile",
			port.USB.ID, port.Path))
	}
	return absentError("no modem is plugged in")
}

// absentError is a reason that ends when a device node appears.
type absentError string

func (e absentError) Error() string { return string(e) }
func (absentError) Unwrap() error   { return fs.ErrNotExist }
