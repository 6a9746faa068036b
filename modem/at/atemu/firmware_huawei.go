package atemu

import (
	"fmt"

	"mbmsd/modem/emu"
)

func init() { firmwares["at-huawei"] = func(m *Modem) firmware { return huawei{m} } }

type huawei struct{ *Modem }

func (h huawei) execute(c command) result {
	switch {
	case c.name != "^MBMSCMD" && c.name != "^MBMSEV":
		return notMine
	case h.radioOff():
		return failed
	case c.name == "^MBMSEV":
		return h.setting(c, 1)
	}
	switch c.text(0) {
	case "MBMS_SERVICE_ENABLER":
		return h.enable(c.number(1))
	case "MODEM_STATUS":
		return h.reply("^MBMSCMD: %d", digit(h.enabled))
	case "NETWORK_INFORMATION":
		return h.reply("^MBMSCMD: %d", h.world().Cell.ID)
	case "BSSI_SIGNAL_LEVEL":
		return h.reply("^MBMSCMD: 255")
	case "MBMS_PREFERENCE":
		return ok
	}
	if !h.enabled {
		return failed
	}
	return h.executeEnabled(c)
}

func (h huawei) executeEnabled(c command) result {
	t, valid := readTMGI(c.text(2), 10)
	service, _ := h.world().Service(t)
	switch subcommand := c.text(0); {
	case c.form == read:
		for _, s := range h.world().OnAir {
			if s.TMGI.Service <= 999999 { // the form has six decimal digits
				h.reply("^MBMSCMD: %d,%06d%s", s.Area, s.TMGI.Service, s.TMGI.PLMN)
			}
		}
		return ok
	case subcommand == "DEACTIVATE_ALL":
		h.radio.Deactivate(h.radio.Active()...)
		return ok
	case subcommand == "ACTIVATE" && valid && c.number(1) == int(service.Area):
		return h.switchTMGI(t, true)
	case subcommand == "DEACTIVATE" && valid && c.number(1) >= 0:
		return h.switchTMGI(t, false)
	}
	return failed
}

func (h huawei) changed(c emu.Change) {
	if h.settings["^MBMSEV"] == 0 {
		return
	}
	if event := coverageEvent(c.After); event != coverageEvent(c.Before) {
		h.volunteer(fmt.Sprintf("^MBMSEV: %d", event))
	}
	if servicesChanged(c) {
		h.volunteer("^MBMSEV: 0")
	}
}
