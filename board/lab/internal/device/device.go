// Package device is an emulated modem as a host sees it: a control port, and a
// network link that carries a bearer's packets only while the radio receives it.
package device

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"mbmsd/board/lab/internal/link"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/qmiemu"
	"mbmsd/modem/tap/tapemu"
)

// Names of drivers, as in the daemon's configuration.
const (
	DefaultDriver = "at-mediatek"
	QMI           = "qmi"
)

// Drivers lists the drivers that have an emulated modem.
func Drivers() []string { return append(at.Dialects(), QMI) }

// CheckDriver fails for a name that is not among Drivers.
func CheckDriver(driver string) error {
	if !slices.Contains(Drivers(), driver) {
		return fmt.Errorf("modem %.32q: want one of %s", driver, strings.Join(Drivers(), ", "))
	}
	return nil
}

// NewFirmware gives the emulator for a driver: an *atemu.Modem or a
// *qmiemu.Modem. It passes suspension notices on, in a message of our invention.
func NewFirmware(driver string, radio *emu.Radio, linkName string) (emu.Modem, error) {
	if err := CheckDriver(driver); err != nil {
		return nil, err
	}
	if driver == QMI {
		return qmiemu.New(radio, qmiemu.Options{Suspension: true}), nil
	}
	return atemu.New(driver, radio, atemu.Options{Interface: linkName})
}

// Modem is safe for concurrent use.
type Modem struct {
	Driver   string
	Path     string // a symbolic link to the control port, while plugged in
	DiagPath string // likewise to the diagnostic port, which only the QMI modem has
	Radio    *emu.Radio
	Cell     *tapemu.Cell // the radio as a MAC tap sees it
	Firmware emu.Modem
	Link     *link.Link

	mu   sync.Mutex
	port *emu.Port
	diag *emu.Port
}

// New plugs a modem in. It takes the link over, and removes it on failure.
func New(driver, path string, radio *emu.Radio, l *link.Link) (*Modem, error) {
	firmware, err := NewFirmware(driver, radio, l.Name())
	m := &Modem{Driver: driver, Path: path, Radio: radio, Cell: tapemu.New(radio), Firmware: firmware, Link: l}
	if driver == QMI {
		m.DiagPath = path + ".diag"
	}
	if err == nil {
		err = m.Plug()
	}
	if err != nil {
		return nil, errors.Join(err, m.Unplug())
	}
	return m, nil
}

// Plug makes the link and the ports appear, unless they are there.
func (m *Modem) Plug() (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err = m.Link.Restore(); err == nil && m.port == nil {
		m.port, err = emu.Plug(m.Path, m.Firmware.Serve)
	}
	if err == nil && m.diag == nil && m.DiagPath != "" {
		m.diag, err = emu.Plug(m.DiagPath, m.Cell.ServeDiag)
	}
	return err
}

// Unplug takes the ports and the link away. The modem forgets everything.
func (m *Modem) Unplug() (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.port != nil {
		err, m.port = m.port.Unplug(), nil
		m.Firmware.Restart()
	}
	if m.diag != nil {
		err, m.diag = errors.Join(err, m.diag.Unplug()), nil
		m.Cell.Restart()
	}
	return errors.Join(err, m.Link.Remove())
}

// Local gives a TMGI the cell's PLMN, if it has none.
func (m *Modem) Local(tmgi modem.TMGI) modem.TMGI {
	if !tmgi.PLMN.IsZero() {
		return tmgi // spares a copy of the radio's state for each packet
	}
	return tmgi.In(m.Radio.State().Cell.PLMN)
}

// Receive offers a packet from the air, and reports whether it reached the host.
func (m *Modem) Receive(bearer modem.TMGI, to netip.AddrPort, packet []byte) bool {
	return m.Radio.Receives(m.Local(bearer)) && m.Link.Send(to, packet) == nil
}

// OnAir starts broadcasting a bearer, or changes how.
func (m *Modem) OnAir(service emu.Service) {
	service.TMGI = m.Local(service.TMGI)
	m.Radio.Update(func(s *emu.State) {
		s.OnAir = append(without(s.OnAir, service.TMGI), service)
		if _, known := s.SNR[service.Area]; !known {
			s.SNR[service.Area] = goodSNR
		}
	})
}

const goodSNR = 18 // dB

// OffAir stops broadcasting a bearer.
func (m *Modem) OffAir(tmgi modem.TMGI) {
	tmgi = m.Local(tmgi)
	m.Radio.Update(func(s *emu.State) { s.OnAir = without(s.OnAir, tmgi) })
}

func without(services []emu.Service, tmgi modem.TMGI) []emu.Service {
	return slices.DeleteFunc(services, func(s emu.Service) bool { return s.TMGI == tmgi })
}
