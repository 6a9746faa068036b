package agent

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/core"
)

// reload touches only the parts whose settings changed, so voice has no gap
// unless the modem's did.
func (d *daemon) reload(path string) {
	old := d.config.Load()
	c, err := config.Load(path)
	if err == nil {
		err = c.CanReplace(old)
	}
	if err != nil {
		d.warnings.set(aboutReload, fmt.Errorf("reload refused, the old settings stay: %w", err))
		return
	}
	d.config.Store(c)
	d.log.Level.Set(c.LogLevel)
	if c.Trace != old.Trace || d.warnings.on(aboutTrace) != "" {
		d.setTrace(c)
	}
	d.loop.post(core.Reconfigure{Settings: c.Core})
	if !reflect.DeepEqual(c.Bearers, old.Bearers) {
		d.loop.post(c.Provisioned(time.Now()))
	}
	d.loadKeys(c)
	d.relay.AllowClearBearerAnnouncement(c.AllowClearBearerAnnouncement)
	d.setStandingSessions()
	var failures []error
	if !reflect.DeepEqual(c.SIP, old.SIP) {
		failures = append(failures, d.replaceSignalling(c, old))
	}
	if !reflect.DeepEqual(c.Modem, old.Modem) {
		failures = append(failures, d.startModem(c))
	}
	if !reflect.DeepEqual(c.Tap, old.Tap) {
		failures = append(failures, d.startTap(c.Tap))
	}
	if err = errors.Join(failures...); err != nil {
		err = fmt.Errorf("reloaded only in part: %w", err)
	}
	d.warnings.set(aboutReload, err)
	d.log.Info("reloaded")
}

// replaceSignalling goes back to the old settings if the new ones do not start.
func (d *daemon) replaceSignalling(c, old *config.Config) error {
	d.stopSignalling()
	err := d.startSignalling(c)
	if err == nil {
		return nil
	}
	d.stopSignalling()
	kept := *c
	kept.SIP = old.SIP
	d.config.Store(&kept)
	return errors.Join(err, d.startSignalling(&kept))
}
