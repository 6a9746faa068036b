package sim

import (
	"fmt"
	"time"

	"mbmsd/agent/internal/core"
)

// As the agent has them.
const (
	queueTime   = ms // from an edge to the core
	saveDelay   = 200 * ms
	retractTime = 2 * time.Second
)

var epoch = time.Unix(1.8e9, 0)

// daemon drives the core as the agent's loop does.
type daemon struct {
	core     *core.Core // nil while the process is not running
	settings core.Settings
	alarm    time.Duration
	skew     time.Duration // of its clock
	saving   bool
	stopping bool
	downtime time.Duration // after this stop
	disk     core.Stored
	groupOf  [sessions]group // the call client's sessions, which it joins again after a restart
}

func (d *daemon) serving() bool { return d.core != nil && !d.stopping }

func (w *world) start() {
	d := &w.daemon
	w.note("daemon starts")
	d.settings = core.DefaultSettings()
	d.settings.OneTMGIPerReport = w.OnePerReport
	d.core, d.saving, d.stopping = core.New(d.settings), false, false
	w.judge.trouble(w.now + either(w.judge.undisturbed(w.now), 0, timerF)) // the last run's reports may be on their way
	if len(d.disk.Claims) > 0 {                                            // for which reason it retracts everything a second time
		w.inProcess(timerF-lossBound, func() { w.judge.trouble(w.now + 2*lossBound) })
	}
	w.step(core.Restored{Stored: d.disk})
	for s, g := range d.groupOf {
		if g != none {
			w.join(session(s), g)
		}
	}
	w.step(core.SignallingChanged{Up: !w.network.cut})
	w.step(core.LinkChanged{Up: w.relay.linkUp})
	w.openModem()
}

func (w *world) kill(downtime time.Duration) {
	if w.daemon.core == nil {
		return
	}
	w.note("daemon ends")
	w.daemon.core, w.daemon.alarm = nil, never
	w.closeModem()
	w.relay.forget()
	w.orphanFlights()
	w.later(downtime, w.start)
}

func (w *world) stop(downtime time.Duration) {
	if d := &w.daemon; d.serving() {
		w.note("daemon is told to stop")
		d.stopping, d.downtime = true, downtime
		w.judge.busyUntil = max(w.judge.busyUntil, w.now+retractTime+downtime)
		w.inProcess(retractTime, w.exit)
		w.step(core.Stop{})
	}
}

func (w *world) exit() {
	w.checkRetracted()
	w.save()
	w.kill(w.daemon.downtime)
}

// jumpClock is harsher than life, where the core is given a monotonic clock. It
// does not jump over a request in the network, which no timer could then outlast.
func (w *world) jumpClock(by time.Duration) {
	if by > 0 && w.now <= w.network.emptyAt {
		return
	}
	w.tick()
	w.note("clock jumps by %v", by)
	w.daemon.skew += by
	w.judge.trouble(w.now + mcchPeriod) // a notice may now seem old
	w.tick()
}

// inProcess schedules something that dies with the process.
func (w *world) inProcess(d time.Duration, do func()) {
	if c := w.daemon.core; c != nil {
		w.after(d, func() {
			if w.daemon.core == c {
				do()
			}
		})
	}
}

func (w *world) post(e core.Event) { w.inProcess(queueTime, func() { w.step(e) }) }

func (w *world) tick() { w.step(core.Tick{}) }

func (w *world) step(e core.Event) {
	d := &w.daemon
	if d.core == nil {
		return
	}
	now := epoch.Add(w.now + d.skew)
	actions, err := d.core.Step(now, e)
	if err != nil {
		w.fail("refusal: %T: %v", e, err)
	}
	for _, a := range actions {
		w.perform(a)
	}
	if w.Audited {
		if missed, _ := d.core.Step(now, core.Reconfigure{Settings: d.settings}); len(missed) > 0 {
			w.fail("incremental: after %T, evaluating everything gives %T%+[2]v", e, missed[0])
		}
	}
	d.alarm = never
	if wait, set := d.core.Wait(); set {
		if d.alarm = w.now + wait; wait <= 0 {
			w.fail("storm: the core asks to be woken at once")
		}
	}
	if d.stopping && !d.core.Retracting() {
		w.inProcess(0, w.exit)
	}
}

func (w *world) perform(action core.Action) {
	switch a := action.(type) {
	case core.Activate:
		w.activate(bearerOf(a.TMGI))
	case core.Deactivate:
		w.deactivate(bearerOf(a.TMGI))
	case core.Watch:
		w.radio.watched = len(a.Bearers)
	case core.Join:
		w.joinChannel(channelOf(a.Subchannel))
	case core.Leave:
		w.leaveChannel(channelOf(a.Subchannel))
	case core.Feed:
		w.feed(sessionOf(a.Session), channelOf(a.Media), channelOf(a.Floor))
	case core.CheckVoice:
		heard := w.relay.voiceAt[sessionOf(a.Session)]
		w.post(core.VoiceChecked{Session: a.Session, Heard: heard > 0, Ago: w.now - heard})
	case core.Report:
		w.send(a)
	case core.Abandon:
		w.abandon(a.ID)
	case core.Save:
		if !w.daemon.saving {
			w.daemon.saving = true
			w.inProcess(saveDelay, w.save)
		}
	case core.Publish:
		if w.story != nil && a.UnicastNeeded != nil {
			w.note("    (%s: %s)", a.SessionID, a.Reason)
		} else if w.story != nil && a.TMGI != nil {
			w.note("    (%s %v %s: %s)", a.Kind, bearerOf(*a.TMGI), a.State, a.Reason)
		}
	default:
		panic(fmt.Sprintf("unexpected %T%+[1]v", a))
	}
}

func (w *world) save() { w.daemon.disk, w.daemon.saving = w.daemon.core.Stored(), false }

func (w *world) join(s session, g group) {
	w.note("session s%d joins group g%d", s, g)
	w.daemon.groupOf[s] = g
	w.step(core.SessionJoined{ID: sessionIDs[s], Group: groupURIs[g]})
}

func (w *world) leave(s session) {
	if w.daemon.groupOf[s] != none {
		w.note("session s%d leaves", s)
		w.daemon.groupOf[s] = none
		w.step(core.SessionLeft{ID: sessionIDs[s]})
	}
}
