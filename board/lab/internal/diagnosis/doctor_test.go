package diagnosis

import (
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/hal/netif"
	"mbmsd/hal/serial"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
	"mbmsd/modem/tap/tapemu"
)

type fault struct {
	options        rig.Options
	cause          func(*testing.T, *rig.Rig)
	failures, text string
}

func radio(edit func(*emu.State)) func(*testing.T, *rig.Rig) {
	return func(_ *testing.T, r *rig.Rig) { r.Modem.Radio.Update(edit) }
}

func reload(toml string) func(*testing.T, *rig.Rig) {
	return func(t *testing.T, r *rig.Rig) {
		must(t, r.Configure(toml))
		must(t, r.Process.Signal(syscall.SIGHUP))
	}
}

func configure(toml string) func(*testing.T, *rig.Rig) {
	return func(t *testing.T, r *rig.Rig) { must(t, r.Configure(toml)) }
}

func hold(t *testing.T, r *rig.Rig) {
	port, err := serial.OpenDevice(r.Modem.Path)
	must(t, err)
	t.Cleanup(func() { _ = port.Close() })
}

func restarted(change func(*testing.T, *rig.Rig)) func(*testing.T, *rig.Rig) {
	return func(t *testing.T, r *rig.Rig) {
		must(t, r.Stop())
		change(t, r)
		must(t, r.Start(t.Context()))
	}
}

func radioOff(_ *testing.T, r *rig.Rig) {
	r.Modem.Firmware.(*atemu.Modem).Override("AT+CFUN?", "+CFUN: 4", "OK")
}

func unplug(t *testing.T, r *rig.Rig) { must(t, r.Modem.Unplug()) }

func loseKeys(t *testing.T, r *rig.Rig) { configure("[security]\nkey_sets = 'absent.xml'")(t, r) }

var (
	onQMI       = rig.Options{Modem: device.QMI}
	noSIM       = radio(func(s *emu.State) { s.SIMReady = false })
	noService   = radio(func(s *emu.State) { s.Coverage = modem.NoService })
	otherDriver = configure("[modem]\ndriver = 'at-huawei'")
	absentTap   = "[modem.tap]\nformat = 'diag'\npath = 'absent'"
)

func TestTheDoctorNamesWhatBreaksACall(t *testing.T) {
	var cut atomic.Bool
	impaired := rig.Options{Impair: func(path api.Path, _ []byte, deliver func()) {
		if path != api.Broadcast || !cut.Load() {
			deliver()
		}
	}, TOML: "[reception]\nmap_timeout = '1h'"}
	together(t, map[string]fault{
		"a bad file":       {cause: configure("colour = 1"), failures: "configuration", text: "colour: unknown key"},
		"a refused reload": {cause: reload("state_dir = '/elsewhere'"), failures: "configuration", text: "takes a restart"},
		"a frozen daemon": {cause: func(t *testing.T, r *rig.Rig) {
			must(t, r.Process.Signal(syscall.SIGSTOP))
			t.Cleanup(func() { must(t, r.Process.Signal(syscall.SIGCONT)) })
		}, failures: "daemon", text: "no answer"},
		"unplugged":      {cause: unplug, failures: "port", text: "no such file"},
		"a held port":    {cause: restarted(hold), failures: "port", text: fmt.Sprintf("(pid %d)", os.Getpid())},
		"no SIM":         {cause: noSIM, failures: "sim", text: "SIM is"},
		"radio off":      {cause: restarted(radioOff), failures: "registration", text: "radio is off"},
		"no service":     {onQMI, noService, "registration", "not registered"},
		"no eMBMS":       {cause: restarted(otherDriver), failures: "embms", text: "no eMBMS"},
		"no coverage":    {onQMI, radio(func(s *emu.State) { s.Coverage = modem.UnicastOnly }), "coverage", "no MBMS"},
		"a weak signal":  {onQMI, radio(func(s *emu.State) { s.SNR[1] = -5 }), "coverage", "signal fell"},
		"undecodable":    {onQMI, radio(func(s *emu.State) { s.OnAir[0].Failing = true }), "coverage", "fails to decode"},
		"another area":   {cause: radio(func(s *emu.State) { s.SAIs = []modem.SAI{77} }), failures: "service-area", text: "areas: 77"},
		"off air":        {cause: radio(func(s *emu.State) { s.OnAir = nil }), failures: "tmgi", text: "00000100F110"},
		"cancelled":      {cause: func(t *testing.T, r *rig.Rig) { must(t, r.Server.Cancel(t.Context(), rig.TMGI(0))) }, failures: "tmgi", text: "no bearer"},
		"another link":   {cause: reload("[modem]\ninterface = 'absent0'"), failures: "link", text: "absent0"},
		"no packets":     {impaired, func(*testing.T, *rig.Rig) { cut.Store(true) }, "packets", "nothing came"},
		"lost keys":      {rig.Options{Protected: true}, restarted(loseKeys), "keys", "cannot be opened"},
		"in the clear":   {cause: reload("[security]\nrequire_protection = true"), failures: "keys", text: "not protected"},
		"an absent tap":  {cause: reload(absentTap), failures: "tap", text: "absent"},
		"refused report": {cause: refuseReports, failures: "sip", text: "503"},
	}, func(t *testing.T, f fault) {
		r := inCall(t, f.options)
		f.cause(t, r)
		expect(t, socketOf(r), blames(f.failures, f.text))
	})
}

func refuseReports(t *testing.T, r *rig.Rig) {
	r.Server.SetFault(pf.Fault{Status: 503})
	must(t, r.Server.Announce(t.Context(), r.Bearers...))
	t.Cleanup(func() { r.Server.SetFault(pf.Fault{}) })
}

func TestTheDoctorWithoutADaemon(t *testing.T) {
	together(t, map[string]fault{
		"unplugged":     {cause: unplug, failures: "port", text: "no such file"},
		"a held port":   {cause: hold, failures: "port", text: fmt.Sprintf("(pid %d)", os.Getpid())},
		"silent":        {cause: func(_ *testing.T, r *rig.Rig) { r.Modem.Firmware.SetSilent(true) }, failures: "port", text: "does not answer"},
		"no SIM":        {cause: noSIM, failures: "sim", text: "SIM is"},
		"radio off":     {cause: radioOff, failures: "registration", text: "radio is off"},
		"no service":    {onQMI, noService, "registration", "not registered"},
		"no eMBMS":      {cause: otherDriver, failures: "embms", text: "at-huawei"},
		"another link":  {cause: configure("[modem]\ninterface = 'absent0'"), failures: "link", text: "absent0"},
		"lost keys":     {rig.Options{Protected: true}, loseKeys, "keys", "absent.xml"},
		"no password":   {cause: configure("[sip]\npassword_file = 'absent'"), failures: "configuration", text: "absent"},
		"an absent tap": {cause: configure(absentTap), failures: "tap", text: "absent"},
	}, func(t *testing.T, f fault) {
		r := bench(t, f.options)
		config := []string{"--config", r.ConfigPath()}
		expect(t, config, func(checks []check) bool {
			return strings.HasPrefix(names(checks, "ok"), "configuration port sim registration embms link")
		})
		f.cause(t, r)
		expect(t, config, blames(f.failures, f.text))
	})
}

// bench is a rig whose daemon is not started.
func bench(t *testing.T, o rig.Options) *rig.Rig {
	t.Helper()
	testenv.Native(t)
	r, err := rig.New(t.Context(), o)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

// plugTap gives the rig's radio a diagnostic port, and the configuration for it.
func plugTap(t *testing.T, r *rig.Rig) (toml string) {
	port, err := emu.Plug(r.Dir+"/diag", tapemu.New(r.Modem.Radio).ServeDiag)
	must(t, err)
	t.Cleanup(func() { must(t, port.Unplug()) })
	return "[modem.tap]\nformat = 'diag'\npath = 'diag'"
}

func TestTheDoctorOnARealLink(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	filter := func(mode string) {
		must(t, os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte(mode), 0))
	}
	filter("1")
	r := inCall(t, rig.Options{Isolated: true, Protected: true})
	reload(plugTap(t, r))(t, r)
	healthy := func(checks []check) bool { return len(strings.Fields(names(checks, "ok"))) == len(checks) }
	expect(t, socketOf(r), healthy)
	text, _, exit := mbmsctl(t, "doctor", "--config", r.ConfigPath())
	if t.Log("\n" + text); exit != 0 || !strings.Contains(text, "reverse-path   ok") {
		t.Errorf("exit code %d", exit)
	}

	wwan, err := netif.Find(r.Modem.Link.Name())
	must(t, err)
	group := r.Bearers[0].GPMS
	route := &netlink.Route{LinkIndex: wwan.Index, Scope: netlink.SCOPE_LINK, Dst: netlink.NewIPNet(group.Addr().AsSlice())}
	must(t, netlink.RouteDel(route))
	expect(t, socketOf(r), blames("route", group.Addr().String()))

	must(t, r.Modem.Link.SetUp(false))
	expect(t, socketOf(r), blames("link", "down"))
	must(t, r.Modem.Link.SetUp(true))

	uplink := &netlink.Route{LinkIndex: 1, Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}}
	must(t, netlink.RouteDel(uplink))
	expect(t, socketOf(r), blames("reverse-path", "no default route"))
	must(t, netlink.RouteAdd(uplink))
	expect(t, socketOf(r), healthy)

	// The daemon cannot know of a sender that has no way back; the kernel's count shows it.
	sender := &netlink.Route{Type: syscall.RTN_UNREACHABLE, Dst: netlink.NewIPNet(r.Modem.Link.Source(group.Addr()).AsSlice())}
	must(t, netlink.RouteAdd(sender))
	expect(t, socketOf(r), func(checks []check) bool { return strings.HasPrefix(names(checks, "failed"), "reverse-path") })
	must(t, netlink.RouteDel(sender))

	restarted(func(t *testing.T, _ *rig.Rig) {
		squatter, err := net.ListenUDP("udp4", &net.UDPAddr{Port: int(group.Port())})
		must(t, err)
		t.Cleanup(func() { _ = squatter.Close() })
	})(t, r)
	expect(t, socketOf(r), blames("join", "in use"))
}

func TestTheDoctorOnAnAnnouncementThatWasRefused(t *testing.T) {
	t.Parallel()
	r := rigtest.Start(t, rig.Options{Bearers: 1, TOML: "[user]\nmcptt_id = 'sip:bob@mcptt.example.org'"})
	if r.Server.Announce(t.Context(), r.Bearers...) == nil {
		t.Fatal("another user's announcement was taken")
	}
	expect(t, socketOf(r), blames("tmgi sip", "refused: 1"))
}
