package board

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"mbmsd/hal/serial"
	"mbmsd/hal/testenv"
	"mbmsd/hal/usb"
	"mbmsd/hal/usb/usbtest"
	"mbmsd/modem"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/qmiemu"
)

func (h host) serve(node string, serve func(io.ReadWriter)) {
	port, err := emu.Plug(h.dev(node), serve)
	must(h, err)
	h.Cleanup(func() { must(h, port.Unplug()) })
}

// module is an emulated USB modem with a QMI port and an AT port.
type module struct {
	radio *emu.Radio
	qmi   *qmiemu.Modem
	at    *atemu.Modem
}

func (h host) plugModule(options qmiemu.Options) (m module) {
	m.radio = emu.NewRadio()
	m.qmi = qmiemu.New(m.radio, options)
	var err error
	m.at, err = atemu.New("at-huawei", m.radio, atemu.Options{})
	must(h, err)
	usbtest.Plug(h, h.SysRoot, usb.Device{Socket: "1-1", ID: ec25, Interfaces: []usb.Interface{tty(2, "ttyUSB2"), wdm(4, "0")}})
	h.serve("cdc-wdm0", m.qmi.Serve)
	h.serve("ttyUSB2", m.at.Serve)
	return m
}

func (h host) tryOpen() (modem.Info, error) {
	d, err := h.open(h.Context(), func(modem.Event) {})
	if err != nil {
		return modem.Info{}, err
	}
	return d.Info(), d.Close()
}

func (h host) wantOpen(driver, link string) {
	h.Helper()
	if info, err := h.tryOpen(); err != nil || info.Driver != driver || info.Interface != link {
		h.Errorf("got %+v, %v; want %s on %s", info, err, driver, link)
	}
}

func TestAutoPrefersQMIAndLeavesTheATPortAlone(t *testing.T) {
	h := newHost(t, Settings{})
	m := h.plugModule(qmiemu.Options{})
	h.wantOpen("qmi", "wwan0")
	m.radio.Update(func(s *emu.State) { s.SIMReady = false })
	if _, err := h.tryOpen(); !errors.Is(err, modem.ErrNotReady) || len(m.at.Commands()) > 0 {
		t.Errorf("got %v after %q", err, m.at.Commands())
	}
}

func TestAutoFallsBackToAT(t *testing.T) {
	h := newHost(t, Settings{})
	m := h.plugModule(qmiemu.Options{NoEMBMS: true})
	m.radio.Update(func(s *emu.State) { s.SIMReady = false })
	if _, err := h.tryOpen(); !errors.Is(err, modem.ErrNotReady) || errors.Is(err, modem.ErrUnsupported) {
		t.Errorf("a late SIM gave %v", err)
	}
	m.radio.Update(func(s *emu.State) { s.SIMReady = true })
	h.wantOpen("at-huawei", "wwan0")
	h.Interface = "tun0"
	h.wantOpen("at-huawei", "tun0")

	m.at.Override("AT^MBMS", "ERROR")
	_, err := h.tryOpen()
	wantError(t, err, "cdc-wdm0")
	if wantError(t, err, "ttyUSB2"); !errors.Is(err, modem.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestQMIWaitsForItsLinksFinalName(t *testing.T) {
	h := newHost(t, Settings{Driver: DriverQMI})
	h.plugModule(qmiemu.Options{})
	links := h.SysRoot + "/bus/usb/devices/1-1:1.4/net/"
	must(t, os.Remove(links+"wwan0"))
	if _, err := h.tryOpen(); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without a link: %v", err)
	}
	must(t, os.Mkdir(links+"wwan0", 0o700))
	h.QMI.Trace = func(modem.Protocol, modem.Direction, []byte) { _ = os.Rename(links+"wwan0", links+"wwu1i4") }
	_, err := h.tryOpen()
	wantError(t, err, "was renamed")
	h.wantOpen("qmi", "wwu1i4")
}

func TestResetGoesThroughAnotherPortOfTheModem(t *testing.T) {
	h := newHost(t, Settings{Driver: DriverQMI})
	m := h.plugModule(qmiemu.Options{})
	m.qmi.SetSilent(true)
	must(t, h.reset(t.Context()))
	if !slices.Contains(m.at.Commands(), "AT+CFUN=1,1") {
		t.Errorf("the AT port got %q", m.at.Commands())
	}
}

func TestResetReachesAPortTooSilentToIdentify(t *testing.T) {
	h := newHost(t, Settings{Device: "modem"})
	firmware, err := atemu.New("at-mediatek", emu.NewRadio(), atemu.Options{})
	must(t, err)
	h.serve("modem", firmware.Serve)
	h.wantOpen("at-mediatek", "")
	firmware.SetSilent(true)
	_ = h.reset(t.Context()) // nobody can tell whether it obeyed
	testenv.Eventually(t, "the reset command", func() bool { return slices.Contains(firmware.Commands(), "AT+CFUN=1,1") })
}

func TestSniff(t *testing.T) {
	h := newHost(t, Settings{})
	reply := func(text string) func(io.ReadWriter) {
		return func(port io.ReadWriter) {
			if _, err := io.ReadFull(port, make([]byte, len(greeting))); err == nil {
				_, _ = io.WriteString(port, text)
				_, _ = io.Copy(io.Discard, port)
			}
		}
	}
	for name, c := range map[string]struct {
		serve func(io.ReadWriter)
		want  Role
	}{
		"qmi":     {qmiemu.New(emu.NewRadio(), qmiemu.Options{}).Serve, RoleQMI},
		"echo":    {reply(greeting + "\r\nERROR\r\n\r\nOK\r\n"), RoleAT},
		"numeric": {reply("4\r0\r"), RoleAT},
		"refusal": {reply("\r\nERROR\r\n"), RoleAT},
		"loop":    {reply(greeting), RoleUnknown},
		"gnss":    {reply(strings.Repeat("$GPGGA,,,,,,0,,,,,,,,*66\r\n", 100)), RoleUnknown},
	} {
		h.serve(name, c.serve)
		if got, err := sniff(t.Context(), h.dev(name)); got != c.want || (err == nil) != (got != RoleUnknown) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

// A QMI port must not be left waiting for the rest of a frame.
func TestGreetingIsAWholeQMIFrame(t *testing.T) {
	const header, tlvHeader = 12, 3
	g := []byte(greeting)
	if int(g[1]) != len(g)-1 || int(g[10]) != len(g)-header || int(g[13]) != len(g)-header-tlvHeader {
		t.Errorf("lengths disagree in % x", g)
	}
	// XON, XOFF, Ctrl-Z and escape mean something to a serial modem.
	if bytes.ContainsAny(g, "\x11\x13\x1a\x1b") {
		t.Errorf("control character in % x", g)
	}
}

func TestProbe(t *testing.T) {
	h := newHost(t, Settings{})
	m := h.plugModule(qmiemu.Options{NoEMBMS: true})
	m.at.Override("AT+CGMM", "E\x1b[2J1", "OK")
	report, err := Probe(t.Context(), h.Settings)
	must(t, err)
	best, ok := report.Best()
	if !ok || best.Info.Driver != "at-huawei" || best.Obstacles() != nil || len(m.qmi.Clients()) > 0 {
		t.Errorf("best of\n%v\nis\n%v", report, best)
	}
	text := strings.Join(strings.Fields(report.String()), " ")
	for _, want := range []string{
		"cdc-wdm0 (QMI) USB 2c7c:0125 at 1-1, interface 4 profile Quectel EC25, EG25 (vendor-source)",
		"problem the firmware refuses QMI's eMBMS requests",
		"driver at-huawei link wwan0 SIM ready registered on LTE yes",
		"activation yes SAIs no quality no suspension notice no",
	} {
		if !strings.Contains(text, want) || strings.Contains(text, "\x1b") {
			t.Errorf("want %q, and no escape, in %q", want, text)
		}
	}

	m.radio.Update(func(s *emu.State) { s.SIMReady = false })
	report, err = Probe(t.Context(), h.Settings)
	must(t, err)
	if obstacles := report.Findings[1].Obstacles(); len(obstacles) == 0 || !strings.HasPrefix(obstacles[0], "the SIM is ") {
		t.Errorf("without a SIM: %q", obstacles)
	}
}

func TestProbeNamesTheHolderOfAPort(t *testing.T) {
	h := newHost(t, Settings{Driver: "at-huawei"})
	h.plugModule(qmiemu.Options{})
	held, err := serial.Open(h.dev("ttyUSB2"), serial.Options{})
	must(t, err)
	defer held.Close()
	report, err := Probe(t.Context(), h.Settings)
	if _, busy := errors.AsType[*serial.BusyError](err); !busy {
		t.Errorf("got %v", err)
	}
	if best, ok := report.Best(); ok || best.Err == nil {
		t.Errorf("best: %v", best)
	}
}
