package console

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/script"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// Modem drives an emulated modem and the cell around it.
type Modem struct {
	Device *device.Modem
	Say    func(string)
	Await  Awaiter
}

// Commands lists what the modem and its cell can be told.
func (m *Modem) Commands() []script.Command {
	return []script.Command{
		{Usage: "on-air TMGI [area=N] [mch=N] [failing=yes|no]", Help: "broadcast a bearer in an MBSFN area; a failing one cannot be decoded", Prepare: m.onAir},
		{Usage: "off-air TMGI", Help: "stop broadcasting it", Prepare: m.offAir},
		{Usage: "notice suspending|not-suspending TMGI...", Help: "give or revoke notice of a suspension; off-air carries it out", Prepare: m.notice},
		{Usage: "coverage mbms|unicast-only|no-service", Help: "change what the cell offers", Prepare: m.coverage},
		{Usage: "areas LIST", Help: "set the cell's MBMS service areas, as in 1,2 or none", Prepare: m.areas},
		{Usage: "cell ID [tac=N]", Help: "move to another cell", Prepare: m.cell},
		{Usage: "snr DB", Help: "set the signal-to-noise ratio of every MBSFN area", Prepare: m.snr},
		{Usage: "sim ready|absent", Help: "put the SIM in or take it out", Prepare: m.sim},
		{Usage: "modem plug|unplug|restart|hang|recover", Help: "do this to the modem; a hung one answers nothing", Prepare: m.mishap},
		{Usage: "link up|down|recreate", Help: "do this to its network link", Prepare: m.link},
		{Usage: "await active|inactive TMGI", Help: "wait until the host has the modem receive a bearer, or not", Prepare: m.awaitActive},
		{Usage: "radio", Help: "show the cell and what the modem receives", Prepare: func(*script.Args) script.Action { return script.Do(m.show) }},
	}
}

// telling says what is about to happen, and then does it.
func (m *Modem) telling(do func(), format string, args ...any) script.Action {
	return script.Do(func() {
		m.Say(fmt.Sprintf(format, args...))
		do()
	})
}

func (m *Modem) changing(edit func(*emu.State), format string, args ...any) script.Action {
	return m.telling(func() { m.Device.Radio.Update(edit) }, format, args...)
}

func (m *Modem) onAir(a *script.Args) script.Action {
	service := emu.Service{
		TMGI:    script.Next(a, modem.ParseTMGI),
		Area:    script.Option(a, "area", script.Number[modem.MBSFNArea](0, math.MaxUint8), 1),
		MCH:     script.Option(a, "mch", script.Number[uint8](0, 14), 0),
		Failing: script.Option(a, "failing", script.YesNo, false),
	}
	return m.telling(func() { m.Device.OnAir(service) }, "bearer %s is on air", service.TMGI)
}

func (m *Modem) offAir(a *script.Args) script.Action {
	tmgi := script.Next(a, modem.ParseTMGI)
	return m.telling(func() { m.Device.OffAir(tmgi) }, "bearer %s goes off air", tmgi)
}

func (m *Modem) notice(a *script.Args) script.Action {
	state := modem.NotSuspending
	if script.Next(a, script.Is("suspending")) {
		state = modem.Suspending
	}
	tmgis := script.Rest(a, modem.ParseTMGI)
	return func(context.Context) error {
		var local []modem.TMGI
		for _, tmgi := range tmgis {
			if _, onAir := m.Device.Radio.State().Service(m.Device.Local(tmgi)); !onAir {
				return fmt.Errorf("give notice: bearer %s is not on air", tmgi)
			}
			local = append(local, m.Device.Local(tmgi))
		}
		m.Say(fmt.Sprintf("the cell gives notice: %s %s", state, strings.Trim(fmt.Sprint(local), "[]")))
		m.Device.Radio.Notify(state, local...)
		return nil
	}
}

func (m *Modem) coverage(a *script.Args) script.Action {
	name := script.Next(a, script.Word)
	coverage := modem.NoService
	for coverage.String() != name { // Usage admits only these names
		coverage++
	}
	return m.changing(func(s *emu.State) { s.Coverage = coverage }, "coverage is now %s", name)
}

func (m *Modem) areas(a *script.Args) script.Action {
	areas := script.Next(a, serviceAreas)
	return m.changing(func(s *emu.State) { s.SAIs = areas }, "the service areas are now %v", areas)
}

func (m *Modem) cell(a *script.Args) script.Action {
	id, tac := script.Next(a, script.Number[uint32](0, 1<<28-1)), script.Option(a, "tac", script.Number[uint16](0, math.MaxUint16), 1)
	return m.changing(func(s *emu.State) { s.Cell.ID, s.Cell.TAC = id, tac }, "the serving cell is now %d, in tracking area %d", id, tac)
}

func (m *Modem) snr(a *script.Args) script.Action {
	snr := script.Next(a, script.Number(-30, 50))
	return m.changing(func(s *emu.State) {
		for area := range s.SNR {
			s.SNR[area] = float32(snr)
		}
	}, "the SNR is now %d dB", snr)
}

func (m *Modem) sim(a *script.Args) script.Action {
	state := script.Next(a, script.Word)
	return m.changing(func(s *emu.State) { s.SIMReady = state == "ready" }, "the SIM is %s", state)
}

func (m *Modem) mishap(a *script.Args) script.Action {
	what := script.Next(a, script.Word)
	return func(context.Context) error {
		m.Say("modem: " + what)
		switch what {
		case "plug":
			return m.Device.Plug()
		case "unplug":
			return m.Device.Unplug()
		case "restart":
			m.Device.Firmware.Restart()
		default:
			m.Device.Firmware.SetSilent(what == "hang")
		}
		return nil
	}
}

func (m *Modem) link(a *script.Args) script.Action {
	what := script.Next(a, script.Word)
	return func(context.Context) error {
		m.Say("link: " + what)
		if what == "recreate" {
			return m.Device.Link.Recreate()
		}
		return m.Device.Link.SetUp(what == "up")
	}
}

func (m *Modem) awaitActive(a *script.Args) script.Action {
	state, tmgi := script.Next(a, script.Word), script.Next(a, modem.ParseTMGI)
	return func(ctx context.Context) error {
		return m.Await(ctx, fmt.Sprintf("%s to be %s", tmgi, state), func() bool {
			return slices.Contains(m.Device.Radio.Active(), m.Device.Local(tmgi)) == (state == "active")
		})
	}
}

func (m *Modem) show() {
	s := m.Device.Radio.State()
	m.Say(fmt.Sprintf("network %s, cell %d, coverage %s, service areas %v", s.Cell.PLMN, s.Cell.ID, s.Coverage, s.SAIs))
	for _, b := range s.OnAir {
		m.Say(fmt.Sprintf("bearer %s: MBSFN area %d at %g dB, MCH %d, received: %t", b.TMGI, b.Area, s.SNR[b.Area], b.MCH, m.Device.Radio.Receives(b.TMGI)))
	}
}
