package atemu

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/emu"
)

func init() { firmwares["at-mediatek"] = func(m *Modem) firmware { return mediatek{m} } }

type mediatek struct{ *Modem }

func (m mediatek) execute(c command) result {
	switch c.name {
	case "+EMSEN":
		switch c.form {
		case read:
			return m.reply("+EMSEN=%d", digit(m.enabled))
		case set:
			return m.enable(c.number(0))
		}
		return m.setting(c, 1)
	case "+EMSRV":
		if c.form == read {
			return m.reply("+EMSRV: %d,%s", m.settings[c.name], emsrv(m.world()))
		}
		return m.setting(c, 1)
	case "+EMSLU":
		return m.settingWithList(c, m.services)
	case "+EMSAIL":
		return m.settingWithList(c, emsail)
	case "+EMPRI":
		return m.setting(c, 1)
	case "+EMSESSCFG", "+EMBIND":
		return ok
	case "+EMSESS":
		if c.form == read {
			return m.listSessions()
		}
		return m.session(c)
	}
	return notMine
}

func (m mediatek) settingWithList(c command, lines func(emu.State) []string) result {
	final := m.setting(c, 1)
	if c.form == read {
		m.send(lines(m.world())...)
	}
	return final
}

func emsrv(s emu.State) string {
	switch {
	case s.Coverage == modem.NoService:
		return "0"
	case s.Coverage != modem.MBMSCoverage:
		return "1"
	case len(s.Areas()) == 0:
		return "2"
	}
	return "2," + list(s.Areas())
}

func emsail(s emu.State) []string {
	if len(s.SAIs) == 0 {
		return []string{"+EMSAILCF: 0", "+EMSAILNF: 0"}
	}
	return []string{fmt.Sprintf("+EMSAILCF: 1,%d,%s", s.Frequency, list(s.SAIs)), "+EMSAILNF: 0"}
}

func (m mediatek) services(s emu.State) []string {
	if !m.enabled || len(s.OnAir) == 0 {
		return []string{"+EMSLUI: 0"}
	}
	lines := make([]string, len(s.OnAir))
	for i, v := range s.OnAir {
		lines[i] = fmt.Sprintf(`+EMSLUI: %d,%d,"%s",,%d`, len(lines), i+1, plain(v.TMGI), digit(m.isActive(v.TMGI)))
	}
	return lines
}

// listSessions gives <total> and <index> on the first line alone.
func (m mediatek) listSessions() result {
	running := m.radio.Active()
	place := fmt.Sprintf("%d,1,", len(running))
	for _, t := range running {
		m.reply(`+EMSESS: %s"%s",,1`, place, plain(t))
		place = ""
	}
	return ok
}

func (m mediatek) session(c command) result {
	t, valid := readTMGI(c.text(1), 16)
	if len(c.arguments) > 4 {
		valid = valid && c.skipList(c.skipList(4, modem.MaxSAIs), 5) == len(c.arguments)
	}
	switch {
	case !valid || c.number(0) < 0 || c.number(0) > 1:
		return failed
	case c.number(0) == 0:
		m.radio.Deactivate(t)
		m.outcome(emsess(t, "0,0"))
	case m.has(NoOutcome):
		return ok
	default:
		m.outcome(emsess(t, m.start(t)))
	}
	if m.settings["+EMSLU"] == 1 {
		m.outcome(m.services(m.world())...)
	}
	return ok
}

// start gives <status>[,<cause>,<subcause>].
func (m mediatek) start(t modem.TMGI) string {
	if !m.enabled {
		return "0,1,3"
	}
	if m.isActive(t) {
		return "0,1,2"
	}
	switch err := m.radio.Activate(t); {
	case err == nil:
		return "1"
	case errors.Is(err, emu.ErrNotOnAir):
		return "0,1,5"
	case errors.Is(err, emu.ErrNoCoverage):
		return "0,1,6"
	case errors.Is(err, emu.ErrNoService):
		return "0,1,7"
	}
	return "0,1,9"
}

func emsess(t modem.TMGI, status string) string {
	return fmt.Sprintf(`+EMSESS: 1,1,"%s",,%s`, plain(t), status)
}

func (m mediatek) changed(c emu.Change) {
	causes := map[error]string{emu.ErrNotOnAir: "0,2", emu.ErrNoCoverage: "0,3", emu.ErrNoService: "0,4"}
	for _, t := range slices.SortedFunc(maps.Keys(c.Dropped), modem.TMGI.Compare) {
		m.volunteer(emsess(t, causes[c.Dropped[t]]))
	}
	if m.settings["+EMSRV"] == 1 && emsrv(c.Before) != emsrv(c.After) {
		m.volunteer("+EMSRV: " + emsrv(c.After))
	}
	if m.settings["+EMSAIL"] == 1 && !slices.Equal(emsail(c.Before), emsail(c.After)) {
		m.volunteer(emsail(c.After)...)
	}
	if m.settings["+EMSLU"] == 1 && servicesChanged(c) {
		m.volunteer(m.services(c.After)...)
	}
}
