package atemu

import "mbmsd/modem/emu"

func init() { firmwares["at-3gpp"] = func(m *Modem) firmware { return standard{m} } }

// standard has the +CEMBMS* commands of the one modem reported to list them,
// which lacks the status URC. The meaning of the fields of +CEMBMSSRV is the
// same unconfirmed reading as the driver's.
type standard struct{ *Modem }

func (s standard) execute(c command) result {
	switch c.name {
	case "+CEMBMSCFG":
		switch c.form {
		case read:
			return s.reply("+CEMBMSCFG: %d", digit(s.enabled))
		case test:
			return s.reply("+CEMBMSCFG: (0-1)")
		}
		return s.enable(c.number(0))
	case "+CEMBMSSRV":
		if s.enabled {
			return s.service(c)
		}
		return notAllowed
	case "+CEMBMSDATA", "+CEMBMSCNT", "+CEMBMSSAI":
		return notAllowed
	}
	return notMine
}

func (s standard) service(c command) result {
	if c.form == read {
		onAir := s.world().OnAir
		if len(onAir) == 0 {
			return s.reply(`+CEMBMSSRV: 0,0,""`)
		}
		for _, v := range onAir {
			s.reply(`+CEMBMSSRV: %d,%d,"%s"`, digit(s.isActive(v.TMGI)), v.Area, plain(v.TMGI))
		}
		return ok
	}
	t, valid := readTMGI(c.text(2), 16)
	if state := c.number(0); valid && c.number(1) >= 0 && (state == 0 || state == 1) {
		return s.switchTMGI(t, state == 1)
	}
	return failed
}

func (standard) changed(emu.Change) {}
