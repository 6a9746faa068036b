package atemu

import (
	"fmt"
	"maps"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/emu"
)

func init() {
	firmwares["at-mbmscmd"] = func(m *Modem) firmware { return middleware{m, map[modem.TMGI]bool{}} }
}

type middleware struct {
	*Modem
	described map[modem.TMGI]bool // by AVAILABILITY_INFO
}

func (middleware) endsLinesInLF() {}

func (m middleware) execute(c command) result {
	switch {
	case c.name == "%MBMSEV" && c.form == read:
		return m.reply("%%MBMSEV:%d", coverageEvent(m.world()))
	case c.name == "%MBMSEV":
		return m.setting(c, 1)
	case c.name != "%MBMSCMD":
		return notMine
	}
	switch c.text(0) {
	case "ENABLE_EMBMS":
		if c.number(1) == 1 && m.options.Interface != "" {
			m.reply("%%MBMSCMD:%s,1", m.options.Interface)
		}
		return m.enable(c.number(1))
	case "MBMS_PREFERENCE":
		return m.enable(digit(m.enabled || c.number(1) == 1))
	case "CURRENT_SAI_LIST":
		return m.reply("%%MBMSCMD:%s,0", list(m.world().SAIs))
	case "NETWORK INFORMATION":
		return m.reply("%%MBMSCMD:%s", ecgi(m.world().Cell))
	}
	if !m.enabled {
		return failed
	}
	return m.executeEnabled(c)
}

func (m middleware) executeEnabled(c command) result {
	t, valid := readTMGI(c.text(1), 16)
	switch subcommand := c.text(0); {
	case c.form == read:
		for _, s := range m.world().OnAir {
			m.reply("%%MBMSCMD: %s", plain(s.TMGI))
		}
		return ok
	case subcommand == "DEACTIVATE_ALL":
		m.radio.Deactivate(m.radio.Active()...)
		return ok
	case subcommand == "AVAILABILITY_INFO" && valid:
		return m.describe(t, c)
	case !valid || len(c.arguments) != 4 || c.arguments[3] == "":
	case subcommand == "ACTIVATE" && m.described[t], subcommand == "DEACTIVATE":
		final := m.switchTMGI(t, subcommand == "ACTIVATE")
		if final == ok && m.settings["%MBMSEV"] == 1 {
			m.outcome(tmgiEvent(96, m.radio.Active()))
		}
		return final
	}
	return failed
}

// describe checks <nSAI>, then for each <sai>,<nFreq>,<earfcn>...
func (m middleware) describe(t modem.TMGI, c command) result {
	next := 3
	for range min(c.number(2), modem.MaxSAIs) {
		if next = c.skipList(next+1, 5); next < 0 {
			return failed
		}
	}
	if next != len(c.arguments) {
		return failed
	}
	m.described[t] = true
	return ok
}

func ecgi(c modem.Cell) string { return fmt.Sprintf("%s%07X", c.PLMN, c.ID) }

func tmgiEvent(event int, tmgis []modem.TMGI) string {
	return fmt.Sprintf("%%MBMSEV:%d,%s", event, list(written(tmgis, plain)))
}

func (m middleware) changed(c emu.Change) {
	if m.settings["%MBMSEV"] == 0 {
		return
	}
	if len(c.Dropped) > 0 {
		m.volunteer(tmgiEvent(95, slices.SortedFunc(maps.Keys(c.Dropped), modem.TMGI.Compare)))
	}
	if event := coverageEvent(c.After); event != coverageEvent(c.Before) {
		m.volunteer(fmt.Sprintf("%%MBMSEV:%d,0", event))
	}
	if c.Before.Cell != c.After.Cell {
		m.volunteer("%MBMSEV:4," + ecgi(c.After.Cell))
	}
	if !slices.Equal(c.Before.SAIs, c.After.SAIs) {
		m.volunteer("%MBMSEV:98," + list(c.After.SAIs) + ",0")
	}
	if servicesChanged(c) {
		var onAir []modem.TMGI
		for _, s := range c.After.OnAir {
			onAir = append(onAir, s.TMGI)
		}
		m.volunteer("%MBMSEV:0", tmgiEvent(97, onAir))
	}
}
