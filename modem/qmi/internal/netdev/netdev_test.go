package netdev

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mbmsd/modem/qmi/internal/message"
)

type fakeModem struct {
	format       message.Format
	fixed, mute  bool
	asked, isSet bool
}

func (m *fakeModem) Format() (message.Format, error) {
	if m.asked = true; m.mute {
		return message.Format{}, errors.New("refused")
	}
	return m.format, nil
}

func (m *fakeModem) SetFormat(f message.Format) (message.Format, error) {
	if !m.fixed {
		m.format, m.isSet = f, true
	}
	return m.Format()
}

type files = map[string]string

func TestPrepare(t *testing.T) {
	const up, down = "0x1091", "0x1090"
	raw, qmap := message.Format{RawIP: true}, message.Format{RawIP: true, QMAP: true}
	link := func(flags, rawIP string, more ...string) files {
		f := files{"flags": flags, "qmi/raw_ip": rawIP, "qmi/add_mux": ""}
		for i := 0; i < len(more); i += 2 {
			f[more[i]] = more[i+1]
		}
		return f
	}
	const mux0 = "upper_qmimux0/qmap/mux_id"
	for name, c := range map[string]struct {
		link      Link
		sysfs     files
		modem     fakeModem
		written   files
		setsModem bool
		want      string // the link's name, or part of the error
	}{
		"TUN":                      {want: "wwan0"},
		"idle link":                {sysfs: link(down, "N"), written: files{"qmi/raw_ip": "Y"}, setsModem: true, want: "wwan0"},
		"idle, Ethernet only":      {sysfs: link(down, "Y"), modem: fakeModem{fixed: true}, written: files{"qmi/raw_ip": "N"}, want: "wwan0"},
		"idle, format unknown":     {sysfs: link(down, "N"), modem: fakeModem{mute: true}, want: "wwan0"},
		"shared, Ethernet":         {link: Link{Shared: true}, sysfs: link(down, "N"), want: "wwan0"},
		"shared, raw IP":           {link: Link{Shared: true}, sysfs: link(down, "N"), modem: fakeModem{format: raw}, written: files{"qmi/raw_ip": "Y"}, want: "wwan0"},
		"unicast on Ethernet":      {sysfs: link(up, "N"), want: "wwan0"},
		"unicast on raw IP":        {sysfs: link(up, "Y"), modem: fakeModem{format: raw}, want: "wwan0"},
		"up, modem forgot":         {sysfs: link(up, "Y"), setsModem: true, want: "wwan0"},
		"up, modem cannot follow":  {sysfs: link(up, "N"), modem: fakeModem{format: raw, fixed: true}, want: "take it down"},
		"mux would cut unicast":    {link: Link{MuxID: 8}, sysfs: link(up, "Y"), modem: fakeModem{format: raw}, want: "cut its unicast"},
		"mux, shared without QMAP": {link: Link{MuxID: 8, Shared: true}, sysfs: link(down, "Y"), modem: fakeModem{format: raw}, want: "multiplexing is off"},
		"mux, format unknown":      {link: Link{MuxID: 8}, sysfs: link(down, "Y"), modem: fakeModem{mute: true}, want: "packet format"},
		"mux id missing":           {sysfs: link(up, "Y", mux0, "0x01"), modem: fakeModem{format: qmap}, want: "set a mux id"},
		"rmnet":                    {link: Link{MuxID: 8}, sysfs: link(up, "Y", "qmi/pass_through", "Y"), want: "rmnet"},
		"mux exists, parent down":  {link: Link{MuxID: 8}, sysfs: link(down, "Y", mux0, "0x08"), modem: fakeModem{format: qmap}, written: files{"flags": up}, want: "qmimux0"},
		// Plain files make no link when written to, as the kernel would.
		"mux is added": {link: Link{MuxID: 8}, sysfs: link(up, "Y", mux0, "0x01"), modem: fakeModem{format: qmap}, written: files{"qmi/add_mux": "8"}, want: "no link shows mux id 8"},
	} {
		t.Run(name, func(t *testing.T) {
			l := c.link
			l.Sysfs, l.Name = t.TempDir(), "wwan0"
			for file, value := range c.sysfs {
				if err := errors.Join(os.MkdirAll(filepath.Dir(l.path(file)), 0o700), l.write(file, value)); err != nil {
					t.Fatal(err)
				}
			}
			got, err := l.Prepare(&c.modem)
			if got != c.want && (err == nil || c.want == l.Name || !strings.Contains(err.Error(), c.want)) {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
			if c.modem.isSet != c.setsModem || (c.sysfs == nil && c.modem.asked) {
				t.Errorf("modem: %+v", c.modem)
			}
			maps.Copy(c.sysfs, c.written)
			for file, want := range c.sysfs {
				if got := l.read(file); got != want {
					t.Errorf("%s holds %q, want %q", file, got, want)
				}
			}
		})
	}
}
