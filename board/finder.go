package board

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"mbmsd/hal/serial"
	"mbmsd/hal/usb"
	"mbmsd/modem/qmi"
)

// finder says which ports the settings mean at this moment.
type finder struct {
	Settings
	catalog Catalog
	last    Port // the port that was used last; the zero Port before any
}

func newFinder(s Settings) (*finder, error) {
	s.Driver, s.SysRoot, s.DevRoot = cmp.Or(s.Driver, DriverAuto), cmp.Or(s.SysRoot, "/sys"), cmp.Or(s.DevRoot, "/dev")
	catalog, err := s.check()
	return &finder{Settings: s, catalog: catalog}, err
}

func (f *finder) survey() (survey, error) {
	devices, err := usb.Scan(f.SysRoot)
	return survey{devices: devices, modems: f.catalog.Modems, devRoot: f.DevRoot}, err
}

// ports gives at least one port, each with its role, the most promising first.
func (f *finder) ports(ctx context.Context) ([]Port, error) {
	found, err := f.survey()
	if f.Device != "" { // it does not depend on sysfs
		port, err := f.identify(ctx, found.named(f.Device, f.last.USB))
		return []Port{port}, err
	}
	if err != nil {
		return nil, err
	}
	wanted := f.role()
	ports := slices.DeleteFunc(found.modemPorts(), func(p Port) bool { return wanted != RoleUnknown && p.Role != wanted })
	if len(ports) == 0 {
		return nil, found.absence(wanted)
	}
	if i := slices.IndexFunc(ports, func(p Port) bool { return p.USB.is(f.last.USB) }); i > 0 {
		ports = slices.Concat(ports[i:i+1], ports[:i], ports[i+1:])
	}
	return ports, nil
}

// identify settles the role of the port that the operator named.
func (f *finder) identify(ctx context.Context, p Port) (_ Port, err error) {
	wanted := f.role()
	switch {
	case p.USB != nil && p.USB.isMBIM:
		err = fmt.Errorf("%s is an MBIM port, which mbmsd cannot use: switch the modem to a QMI composition, or name an AT port", p.Path)
	case wanted == RoleAT && p.Role == RoleQMI:
		err = fmt.Errorf("%s is a QMI port, but the driver is %s", p.Path, f.Driver)
	case wanted == RoleQMI && p.Role == RoleAT && p.USB != nil:
		err = fmt.Errorf("%s is a serial port, but the driver is %s", p.Path, f.Driver)
	case wanted != RoleUnknown:
		p.Role = wanted
	case p.Role != RoleUnknown:
	case f.QMI.Transport == qmi.Proxy || heldByProxy(p.Path): // asking would take the proxy's replies
		p.Role = RoleQMI
	default:
		p.Role, err = sniff(ctx, p.Path)
	}
	return p, err
}

func heldByProxy(path string) bool {
	return slices.ContainsFunc(serial.Holders(path), func(h serial.Holder) bool { return h.Name == "qmi-proxy" })
}

// refresh gives p with the link that sysfs shows now.
func (f *finder) refresh(p Port) Port {
	found, _ := f.survey() // on failure, what was seen before stands
	if now, ok := found.find(func(q Port) bool { return q.USB.is(p.USB) }); ok {
		p.Link = now.Link
	}
	return p
}

// watched gives the paths at which an absent modem may appear, or none if it has no path.
func (f *finder) watched() (paths []string) {
	if isQRTR(f.Device) {
		return nil
	}
	if f.Device != "" {
		paths = append(paths, f.Device)
	}
	for _, pattern := range []string{"ttyUSB*", "ttyACM*", "cdc-wdm*", "wwan*"} {
		paths = append(paths, filepath.Join(f.DevRoot, pattern))
	}
	return paths
}
