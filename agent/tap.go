package agent

import (
	"mbmsd/agent/api"
	"mbmsd/modem/tap"
)

// runningTap is a MAC tap with its goroutine.
type runningTap struct {
	*tap.Tap
	config tap.Config
	stop   func()
}

// startTap starts a tap, unless c is nil, in place of the running one.
func (d *daemon) startTap(c *tap.Config) error {
	d.stopTap()
	if c == nil {
		return nil
	}
	t, err := tap.New(*c, d.log.Logger, d.loop.fromModem)
	if err != nil {
		return err
	}
	running := &runningTap{Tap: t, config: *c}
	d.loop.tap.Store(running)
	d.loop.call(d.loop.steerTap)
	running.stop = inBackground(t.Run)
	return nil
}

func (d *daemon) stopTap() {
	if t := d.loop.tap.Swap(nil); t != nil {
		t.stop()
	}
}

// steerTap lets a diagnostic port log only while a bearer is received.
func (l *loop) steerTap() {
	if t := l.tap.Load(); t != nil {
		t.SetActive(l.core.Receiving())
	}
}

// repeatNotices makes up for those that the core passed over, as their bearer
// was not active yet.
func (l *loop) repeatNotices() {
	if t := l.tap.Load(); t != nil {
		t.Repeat()
	}
}

func (d *daemon) addTapStatus(s *api.Status) {
	t := d.loop.tap.Load()
	if t == nil {
		return
	}
	seen := t.Status()
	s.Tap = &api.TapStatus{
		Format: string(t.config.Format), Path: t.config.Path, Open: seen.Open, Reason: seen.Reason,
		MCCH: seen.MCCH, Scheduling: seen.Scheduling, Notices: seen.Notices, Dropped: seen.Dropped, UnknownVersions: seen.UnknownVersions,
	}
	s.Counters["tap_matched"], s.Counters["tap_unknown_version"] = seen.Matched, seen.Unknown
}
