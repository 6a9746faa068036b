// Package netdev brings a qmi_wwan link and its modem to the same packet format,
// and finds or makes the link of a mux id. It changes only what cannot be
// carrying another program's traffic.
package netdev

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"mbmsd/modem/qmi/internal/message"
)

// Modem reads and writes the modem's format. Both give the one then in force.
type Modem interface {
	Format() (message.Format, error)
	SetFormat(message.Format) (message.Format, error)
}

// Link is a network link as sysfs shows it.
type Link struct {
	Sysfs  string // normally /sys
	Name   string
	MuxID  uint8 // 0 for none
	Shared bool  // another program may have a call up, even while the link is down
}

// Prepare gives the name of the link on which eMBMS packets will arrive. A link
// that is not qmi_wwan's own, such as a TUN or rmnet link, is used as it is.
func (l Link) Prepare(m Modem) (string, error) {
	if l.Name == "" || l.read("qmi/raw_ip") == "" {
		return l.Name, nil
	}
	name, err := l.prepare(m)
	if err != nil {
		return "", fmt.Errorf("prepare link %s: %w", l.Name, err)
	}
	return name, nil
}

func (l Link) prepare(m Modem) (string, error) {
	muxes := l.muxes()
	kernel := message.Format{RawIP: l.read("qmi/raw_ip") == "Y", QMAP: len(muxes) > 0}
	up := l.flags()&unix.IFF_UP != 0
	switch {
	case l.read("qmi/pass_through") == "Y":
		return "", errors.New("it hands its packets to rmnet; name the rmnet link of the mux id as the interface")
	case kernel.QMAP && l.MuxID == 0:
		return "", errors.New("it is multiplexed; set a mux id")
	case !kernel.QMAP && l.MuxID != 0 && up:
		return "", errors.New("it is up without multiplexing, and a mux would cut its unicast connection; " +
			"multiplex that too, or set no mux id")
	}
	format, err := l.agree(m, kernel, up)
	if err == nil && format.RawIP != kernel.RawIP {
		err = l.write("qmi/raw_ip", map[bool]string{true: "Y", false: "N"}[format.RawIP])
	}
	if err != nil || l.MuxID == 0 {
		return l.Name, err
	}
	return l.openMux()
}

// agree settles on a format that the modem has and the kernel has or can take.
func (l Link) agree(m Modem, kernel message.Format, up bool) (message.Format, error) {
	want := message.Format{RawIP: true, QMAP: l.MuxID != 0}
	format, err := m.Format()
	if err != nil {
		if want.QMAP == kernel.QMAP {
			return kernel, nil // nothing shows that it is wrong
		}
		return format, fmt.Errorf("a mux id needs the modem's packet format: %w", err)
	}
	if up {
		want = kernel // if the modem differs, no packet is getting through
	}
	if format != want && (up || kernel.QMAP || !l.Shared) {
		if changed, err := m.SetFormat(want); err == nil {
			format = changed
		}
	}
	switch {
	case format.QMAP != want.QMAP:
		return format, fmt.Errorf("multiplexing is %s in the modem and cannot be changed now; set the mux id to match",
			map[bool]string{true: "on", false: "off"}[format.QMAP])
	case up && format != kernel:
		return format, errors.New("its raw_ip setting differs from the modem's and cannot change while it is up; take it down")
	}
	return format, nil
}

func (l Link) openMux() (string, error) {
	if l.muxes()[l.MuxID] == "" {
		if err := l.write("qmi/add_mux", strconv.Itoa(int(l.MuxID))); err != nil {
			return "", err
		}
	}
	name := l.muxes()[l.MuxID]
	if name == "" {
		return "", fmt.Errorf("no link shows mux id %d; name its qmimux link as the interface", l.MuxID)
	}
	if flags := l.flags(); flags&unix.IFF_UP == 0 { // a mux carries nothing until its parent is up
		return name, l.write("flags", fmt.Sprintf("0x%x", flags|unix.IFF_UP))
	}
	return name, nil
}

// muxes gives the qmimux links on top of this one, by mux id.
func (l Link) muxes() map[uint8]string {
	muxes := map[uint8]string{}
	entries, _ := os.ReadDir(l.path("."))
	for _, entry := range entries {
		if name, isUpper := strings.CutPrefix(entry.Name(), "upper_"); isUpper {
			if id, err := strconv.ParseUint(l.read(entry.Name()+"/qmap/mux_id"), 0, 8); err == nil {
				muxes[uint8(id)] = name
			} else if strings.HasPrefix(name, "qmimux") { // older kernels do not show the id
				muxes[0] = name
			}
		}
	}
	return muxes
}

// flags counts a link whose flags cannot be read as up, and so in use.
func (l Link) flags() uint64 {
	flags, err := strconv.ParseUint(l.read("flags"), 0, 32)
	if err != nil {
		return unix.IFF_UP
	}
	return flags
}

func (l Link) path(attribute string) string {
	return filepath.Join(l.Sysfs, "class/net", l.Name, attribute)
}

func (l Link) read(attribute string) string {
	value, _ := os.ReadFile(l.path(attribute))
	return strings.TrimSpace(string(value))
}

func (l Link) write(attribute, value string) error {
	err := os.WriteFile(l.path(attribute), []byte(value+"\n"), 0o644)
	if errors.Is(err, os.ErrPermission) || errors.Is(err, unix.EROFS) {
		return fmt.Errorf("%w; write %s to it as root, for instance in a udev rule", err, value)
	}
	return err
}
