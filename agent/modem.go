package agent

import (
	"errors"

	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/core"
	"mbmsd/modem"
)

var errModemReconfigured = errors.New("its settings changed")

// startModem starts a supervisor, in place of the running one if there is any.
func (d *daemon) startModem(c *config.Config) error {
	supervisor, err := d.newTracedModem(c.Modem)
	if err != nil {
		return err
	}
	if d.stopModem != nil {
		d.stopModem()
		d.fromModem(modem.Down{Cause: errModemReconfigured})
	}
	d.loop.call(func() {
		d.loop.modem = supervisor
		supervisor.Watch(d.loop.interest)
	})
	d.stopModem = inBackground(supervisor.Run)
	return nil
}

// fromModem takes the link over only once a driver has set it up, since its
// format can be changed only while it is down.
func (d *daemon) fromModem(e modem.Event) {
	switch e := e.(type) {
	case modem.Malformed:
		d.log.Warn("modem output dropped", "cause", e.Cause)
	case modem.Ready:
		if name := e.Info.Interface; name != "" {
			d.relay.SetLink(name)
		} else {
			d.loop.post(core.LinkChanged{Reason: "none was found for this modem; set modem.interface"})
		}
	}
	d.loop.fromModem(e)
}
