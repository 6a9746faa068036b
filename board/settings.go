// Package board turns settings into a modem. It knows modems and boards from
// profiles, finds their ports in sysfs, and picks the driver. docs/modems.md
// describes discovery and the profile format.
package board

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
)

// The values of Settings.Driver that are not AT dialects.
const (
	DriverAuto = "auto"
	DriverQMI  = "qmi"
)

const (
	// minResetInterval leaves a modem the time to boot and carry unicast.
	minResetInterval = time.Minute
	maxLinkName      = 15
)

// Drivers lists the values of Settings.Driver.
func Drivers() []string { return append([]string{DriverAuto, DriverQMI}, at.Dialects()...) }

// Settings says which modem to use and how. The zero value discovers everything
// and never resets.
type Settings struct {
	Driver    string // one of Drivers; empty means DriverAuto
	Device    string // empty to find the port in sysfs
	Interface string // the link that carries MBMS packets; empty to find it

	Board      string // a board profile's name
	ProfileDir string // a folder of further profiles

	// AllowReset and AllowPowerCycle permit remedies for a silent modem that
	// drop unicast too. Each is used at most once in ResetInterval, which is
	// supervise.DefaultResetInterval if zero.
	AllowReset, AllowPowerCycle bool
	ResetInterval               time.Duration

	// AT and QMI hold the drivers' own settings. Their Device, Dialect, Interface
	// and SysfsRoot are ignored, and set from the fields here.
	AT  at.Config
	QMI qmi.Config

	SysRoot, DevRoot string // "/sys" and "/dev" if empty
}

// Validate reports every setting that cannot work. It reads the profiles, but
// touches no device.
func (s Settings) Validate() error {
	_, err := newFinder(s)
	return err
}

// check gives the profiles that s selects.
func (s Settings) check() (Catalog, error) {
	var problems []error
	require := func(holds bool, format string, args ...any) {
		if !holds {
			problems = append(problems, fmt.Errorf(format, args...))
		}
	}
	require(slices.Contains(Drivers(), s.Driver), "modem driver %.32q: want one of %s", s.Driver, strings.Join(Drivers(), ", "))
	require(!isQRTR(s.Device) || s.role() != RoleAT, "modem device %q: driver %s needs a serial port", s.Device, s.Driver)
	require(s.Interface == "" || isLinkName(s.Interface), "modem interface %.32q: want a link name of at most %d bytes", s.Interface, maxLinkName)
	require(s.ResetInterval == 0 || s.ResetInterval >= minResetInterval, "modem reset interval %v: want at least %v", s.ResetInterval, minResetInterval)

	// Both drivers' settings are checked, so that a mistake shows before it matters.
	const discovered = "(discovered)"
	s.AT.Device, s.AT.Dialect = discovered, ""
	s.QMI.Device, s.QMI.Interface = cmp.Or(s.Device, discovered), ""
	problems = append(problems, s.AT.Validate(), s.QMI.Validate())

	catalog, err := LoadCatalog(s.ProfileDir)
	problems = append(problems, err)
	if board, known := catalog.Boards[s.Board]; known {
		require(!s.AllowPowerCycle || len(board.PowerCycle) > 0,
			"board %q has no known power cycle: give one in a profile of your own, or do not allow it", s.Board)
	} else if err == nil {
		names := strings.Join(slices.Sorted(maps.Keys(catalog.Boards)), ", ")
		require(s.Board == "", "board %.64q: want one of %s", s.Board, names)
		require(s.Board != "" || !s.AllowPowerCycle, "a modem power cycle needs a board: one of %s", names)
	}
	return catalog, errors.Join(problems...)
}

// role gives the kind of port that the settings call for, if they do.
func (s Settings) role() Role {
	switch {
	case slices.Contains(at.Dialects(), s.Driver):
		return RoleAT
	case s.Driver == DriverQMI, isQRTR(s.Device):
		return RoleQMI
	}
	return RoleUnknown
}

func (s Settings) atConfig(p Port) at.Config {
	config := s.AT
	config.Device, config.Dialect = p.Path, ""
	if s.role() == RoleAT {
		config.Dialect = s.Driver
	}
	return config
}

func (s Settings) qmiConfig(p Port) qmi.Config {
	config := s.QMI
	config.Device, config.Interface, config.SysfsRoot = p.Path, cmp.Or(s.Interface, p.Link), s.SysRoot
	if p.USB != nil && config.Endpoint.Interface == 0 { // qmi_wwan has its port and its link on one interface
		config.Endpoint.Interface = uint32(p.USB.Interface)
	}
	return config
}

// withLink names an AT modem's link: the operator's word first, then the modem's, then sysfs.
func (s Settings) withLink(info modem.Info, p Port) modem.Info {
	info.Interface = cmp.Or(s.Interface, info.Interface, p.Link)
	return info
}

func isQRTR(device string) bool { return strings.HasPrefix(device, "qrtr://") }

// isLinkName follows the kernel's dev_valid_name.
func isLinkName(name string) bool {
	return len(name) <= maxLinkName && name != "." && name != ".." &&
		!strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r == '/' || r == ':' })
}
