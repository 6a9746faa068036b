package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/hal/netif"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

func TestRecoveryOnAT(t *testing.T)  { testRecovery(t, device.DefaultDriver) }
func TestRecoveryOnQMI(t *testing.T) { testRecovery(t, device.QMI) }

func testRecovery(t *testing.T, driver string) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	b, call := startCall(t, rig.Options{Isolated: true, Modem: driver, TOML: `
		modem = {poll_interval = "200ms", command_timeout = "1s"}
		reception.good_after = "200ms"
		reports.flap_interval = "100ms"`})
	m := b.Modem
	radio := func(edit func(*emu.State)) func() { return func() { m.Radio.Update(edit) } }
	do := func(step func() error) func() { return func() { b.must(step()) } }
	type mishap struct {
		name         string
		strike, mend func()
	}
	mishaps := []mishap{
		{"replug", do(m.Unplug), do(m.Plug)},
		{"link deleted", do(m.Link.Remove), do(m.Link.Restore)},
		{"link recreated at once", do(m.Link.Recreate), func() {}},
		{"link down", func() { b.must(m.Link.SetUp(false)) }, func() { b.must(m.Link.SetUp(true)) }},
		{"reset without a disconnect", m.Firmware.Restart, func() {}},
		{"silence", func() { m.Firmware.SetSilent(true) }, func() { m.Firmware.SetSilent(false) }},
		{"no SIM", radio(func(s *emu.State) { s.SIMReady = false }), radio(func(s *emu.State) { s.SIMReady = true })},
		{"no service", radio(func(s *emu.State) { s.Coverage = modem.NoService }), radio(func(s *emu.State) { s.Coverage = modem.MBMSCoverage })},
		{"absent at start", func() { b.Kill(); b.must(m.Unplug()); b.start() }, do(m.Plug)},
		{"another service area", radio(func(s *emu.State) { s.SAIs[0] = 2 }), radio(func(s *emu.State) { s.SAIs[0] = 1 })},
	}
	if driver == device.QMI { // MediaTek's commands give no signal per MBSFN area
		mishaps = append(mishaps, mishap{"weak signal", radio(func(s *emu.State) { s.SNR[1] = -5 }), radio(func(s *emu.State) { s.SNR[1] = 18 })})
	}
	for _, mishap := range mishaps {
		t.Log(mishap.name)
		b.skipReports()
		mishap.strike()
		lost := b.told(not(listening(first)))
		mishap.mend()
		t.Log("  listening again after", b.told(listening(first)).At.Sub(lost.At))
		b.hearBroadcast(call)
	}
}

func TestAutoFindsEachDriver(t *testing.T) {
	t.Parallel()
	for _, driver := range device.Drivers() {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b, _ := startCall(t, rig.Options{Modem: driver, TOML: "modem.driver = 'auto'"})
			b.check(b.status().Modem.Driver == driver, "modem: %+v", b.status().Modem)
		})
	}
}

func ourRoutes() (groups []string) {
	filter := &netlink.Route{Protocol: netif.RouteProtocol}
	for _, route := range sure(netlink.RouteListFiltered(netlink.FAMILY_ALL, filter, netlink.RT_FILTER_PROTOCOL)) {
		groups = append(groups, route.Dst.String())
	}
	return groups
}

func rpFilterPath(link string) string { return "/proc/sys/net/ipv4/conf/" + link + "/rp_filter" }
func rpFilter(link string) string {
	return strings.TrimSpace(string(sure(os.ReadFile(rpFilterPath(link)))))
}

func TestLinkIsUsedAndLeftAsFound(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	for i, c := range []struct {
		rpFilter             string
		ipv6, sourceSpecific bool
	}{{"0", false, false}, {"1", false, true}, {"2", false, false}, {"1", true, true}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			for _, link := range []string{"all", "default"} {
				sure(0, os.WriteFile(rpFilterPath(link), []byte(c.rpFilter), 0))
			}
			link := fmt.Sprint("wwan", i)
			b, call := startCall(t, rig.Options{Isolated: true, Interface: link, IPv6: c.ipv6, SourceSpecific: c.sourceSpecific})
			b.check(len(ourRoutes()) >= 2 && rpFilter("all") == c.rpFilter, "routes %v, all.rp_filter %s", ourRoutes(), rpFilter("all"))
			b.checkStranger(call, !c.sourceSpecific)

			b.must(b.Stop())
			b.check(ourRoutes() == nil && rpFilter(link) == c.rpFilter, "after a stop: routes %v, rp_filter %s", ourRoutes(), rpFilter(link))

			b.start()
			b.hearBroadcast(call)
			b.Kill()
			call.Release()
			b.start()
			media := call.Spec().Media.Addr().String() + "/"
			b.await("the ended call's route to go", func() bool {
				return !slices.ContainsFunc(ourRoutes(), func(route string) bool { return strings.HasPrefix(route, media) })
			})
			b.must(b.Stop())
			b.check(ourRoutes() == nil && rpFilter(link) == c.rpFilter, "after a crash: routes %v, rp_filter %s", ourRoutes(), rpFilter(link))
		})
	}
}

// checkStranger sends voice to the call's group from another source.
func (b *bench) checkStranger(call *rig.Call, heard bool) {
	b.t.Helper()
	const stranger = 0x5555
	media := call.Spec().Media
	b.must(b.Modem.Link.SendFrom(b.Modem.Link.Source(media.Addr()).Next(), media, voice.Packet(stranger, 0)))
	b.hearBroadcast(call)
	b.check((b.Sink.Heard(stranger) == 1) == heard, "another source was heard %d times", b.Sink.Heard(stranger))
}
