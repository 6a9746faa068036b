package atemu

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// executeCommon has the commands of V.250 and TS 27.007 that all dialects share.
func (m *Modem) executeCommon(c command) result {
	switch c.name {
	case "":
		return ok
	case "E0", "E1":
		m.settings["E0"] = digit(c.name == "E0")
		return ok
	case "+CGMI":
		if m.send("mbmsd"); m.has(NoOKOnIdentity) {
			return noResult
		}
		return ok
	case "+CGMM":
		return m.reply("emulated %s", m.dialect)
	case "+CGMR":
		return m.reply("1.0")
	case "+CMEE":
		return m.setting(c, 2)
	case "+CPIN":
		if !m.radio.State().SIMReady {
			return m.reply("+CPIN: SIM PIN")
		}
		return m.reply("+CPIN: READY")
	case "+CFUN":
		return m.functionality(c)
	case "+CEREG":
		if c.form == read {
			return m.reply("+CEREG: %d,%s", m.settings[c.name], m.registration(m.world()))
		}
		return m.setting(c, 2)
	case "+COPS":
		return m.operator(c)
	case "+QURCCFG":
		m.settings[c.name] = digit(c.text(0) == "urcport" && c.text(1) == "usbat")
		return ok
	}
	return notMine
}

// setting serves a command that stores one number.
func (m *Modem) setting(c command, highest int) result {
	switch n := c.number(0); {
	case c.form == read:
		return m.reply("%s: %d", c.name, m.settings[c.name])
	case c.form == test && highest == 1:
		return m.reply("%s: (0,1)", c.name)
	case c.form == test:
		return m.reply("%s: (0-%d)", c.name, highest)
	case n >= 0 && n <= highest:
		m.settings[c.name] = n
		return ok
	}
	return failed
}

func (m *Modem) functionality(c command) result {
	switch level := c.number(0); {
	case c.form == read && m.radioOff():
		return m.reply("+CFUN: %d", m.settings["+CFUN"]-1)
	case c.form == read:
		return m.reply("+CFUN: 1")
	case level == 1 && c.number(1) == 1:
		m.finish(ok)
		m.restart()
		return noResult
	case level == 1:
		m.settings["+CFUN"] = 0
	case level == 0 || level == 4:
		m.settings["+CFUN"] = level + 1 // so that the default, 0, is on
		m.enable(0)
	default:
		return failed
	}
	return ok
}

func (m *Modem) radioOff() bool { return m.settings["+CFUN"] != 0 }

func (m *Modem) operator(c command) result {
	s := m.world()
	switch {
	case c.form == set && c.number(0) == 3 && c.number(1) >= 0 && c.number(1) <= 2:
		m.settings["+COPS"] = c.number(1)
		return ok
	case c.form != read:
		return failed
	case s.Coverage == modem.NoService:
		return m.reply("+COPS: 0")
	case m.settings["+COPS"] == 2:
		return m.reply(`+COPS: 0,2,"%s",7`, s.Cell.PLMN)
	}
	return m.reply(`+COPS: 0,%d,"Test network",7`, m.settings["+COPS"])
}

func (m *Modem) registration(s emu.State) string {
	switch {
	case s.Coverage == modem.NoService:
		return "2"
	case m.settings["+CEREG"] < 2:
		return "1"
	case m.has(OddCEREG):
		return fmt.Sprintf("01, %04X, 20 ,%07X ,7", s.Cell.TAC, s.Cell.ID)
	}
	return fmt.Sprintf(`1,"%04X","%08X",7`, s.Cell.TAC, s.Cell.ID)
}

func (m *Modem) announceRegistration() {
	if m.settings["+CEREG"] > 0 {
		m.volunteer("+CEREG: " + m.registration(m.world()))
	}
}

// enable switches eMBMS on (1) or off (0), which ends all reception.
func (m *Modem) enable(value int) result {
	if value != 0 && value != 1 {
		return failed
	}
	if m.enabled = value == 1; !m.enabled {
		m.radio.Deactivate(m.radio.Active()...)
	}
	return ok
}

// world is the radio as far as this modem can perceive it.
func (m *Modem) world() emu.State { return m.perceive(m.radio.State()) }

func (m *Modem) perceive(s emu.State) emu.State {
	if !s.SIMReady || m.radioOff() || s.Coverage == modem.NoService {
		s.Coverage, s.SAIs = modem.NoService, nil
	}
	if s.Coverage != modem.MBMSCoverage {
		s.OnAir, s.SNR = nil, nil
	}
	return s
}

func (m *Modem) isActive(t modem.TMGI) bool { return slices.Contains(m.radio.Active(), t) }

func (m *Modem) changed(c emu.Change) {
	c.Before, c.After = m.perceive(c.Before), m.perceive(c.After)
	if m.enabled {
		m.notice(c.Notice)
		m.firmware.changed(c)
	}
	if m.registration(c.Before) != m.registration(c.After) || c.Before.Cell.PLMN != c.After.Cell.PLMN {
		m.announceRegistration()
	}
}

// notice sends SuspensionURC, which has no word for a suspension that has happened.
func (m *Modem) notice(n *emu.Notice) {
	if n == nil || n.State == modem.Suspended {
		return
	}
	join := func(tmgis []modem.TMGI) string { return strings.Join(written(tmgis, modem.TMGI.String), ",") }
	m.volunteer(fmt.Sprintf("+VSUSP: %d,%d,%s;%s", digit(n.State == modem.Suspending), n.MCH, join(n.TMGIs), join(n.Others)))
}

func written(tmgis []modem.TMGI, write func(modem.TMGI) string) []string {
	texts := make([]string, len(tmgis))
	for i, t := range tmgis {
		texts[i] = write(t)
	}
	return texts
}

func servicesChanged(c emu.Change) bool {
	return !slices.EqualFunc(c.Before.OnAir, c.After.OnAir, func(a, b emu.Service) bool {
		return a.TMGI == b.TMGI && a.Area == b.Area
	})
}

// coverageEvent gives the code that %MBMSEV and ^MBMSEV share.
func coverageEvent(s emu.State) int {
	return map[modem.Coverage]int{modem.CoverageUnknown: 2, modem.NoService: 1, modem.UnicastOnly: 2, modem.MBMSCoverage: 3}[s.Coverage]
}

// plain writes a TMGI as a hex service id, MCC and MNC.
func plain(t modem.TMGI) string { return fmt.Sprintf("%06X%s", t.Service, t.PLMN) }

// readTMGI reads a six-digit service id in the given base, MCC and MNC.
func readTMGI(text string, base int) (modem.TMGI, bool) {
	if len(text) < 6 {
		return modem.TMGI{}, false
	}
	service, errService := strconv.ParseUint(text[:6], base, 32)
	plmn, errPLMN := modem.ParsePLMN(text[6:])
	return modem.TMGI{Service: uint32(service), PLMN: plmn}, errService == nil && errPLMN == nil
}

// switchTMGI starts or stops reception, for the dialects whose final result is the outcome.
func (m *Modem) switchTMGI(t modem.TMGI, on bool) result {
	if !on {
		m.radio.Deactivate(t)
	} else if m.radio.Activate(t) != nil {
		return failed
	}
	return ok
}
