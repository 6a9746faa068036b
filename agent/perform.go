package agent

import (
	"context"
	"runtime"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/relay"
)

// edges are what the loop acts through. None of them makes it wait.
type edges struct {
	modem   *tracedModem // nil until the first is started
	relay   *relay.Relay
	carrier carrier
	publish func(api.Event)
	saver   *saver
}

// carrier takes reports to the server, in either signalling mode.
type carrier interface {
	send(context.Context, func(envelope.User) api.Message) (status int, err error)
	nudge()
}

func (l *loop) perform(action core.Action) {
	switch a := action.(type) {
	case core.Activate:
		l.modem.Activate(a.Activation)
	case core.Deactivate:
		l.modem.Deactivate(a.TMGI)
	case core.Watch:
		if l.interest = a.Interest; l.modem != nil {
			l.modem.Watch(a.Interest)
		}
	case core.Join:
		protection := relay.Protection{Required: a.Protection.Required}
		for _, key := range a.Protection.Keys {
			protection.Keys = append(protection.Keys, opener(key))
		}
		l.relay.Join(a.Subchannel, protection)
	case core.Leave:
		l.relay.Leave(a.Subchannel)
	case core.Feed:
		l.relay.Feed(a.Session, relay.Feed{Media: a.Media, Floor: a.Floor, FloorKey: opener(a.FloorKey)})
	case core.CheckVoice:
		ago, heard := l.relay.SinceBroadcast(a.Session)
		l.post(core.VoiceChecked{Session: a.Session, Heard: heard, Ago: ago})
	case core.Report:
		l.report(a.ID, func(u envelope.User) api.Message {
			if a.Suspension != nil {
				return envelope.UsageReport(u, a.Server, a.Suspension.Marshal())
			}
			if a.Listening.Listening && a.Listening.GeneralPurpose {
				l.saver.catchUp() // after a crash, only what is on disk can be retracted
			}
			return envelope.UsageReport(u, a.Server, a.Listening.Marshal())
		})
		if a.Suspension != nil {
			runtime.Gosched() // the report goes out on this thread, ahead of the step's events and logs
		}
	case core.ReportLocation:
		l.report(a.ID, func(u envelope.User) api.Message {
			return envelope.LocationReport(u, a.Server, a.Report.Marshal(u.Cipher))
		})
	case core.Abandon:
		l.reports[a.ID]()
	case core.Nudge:
		l.carrier.nudge()
	case core.Save:
		l.saver.soon()
	case core.Publish:
		l.publish(a.Event)
		l.logEvent(a.Event)
		l.service.changed()
	}
}

// opener gives a key back the side that the core has no use for.
func opener(key core.Key) relay.Key {
	opens, _ := key.(relay.Key)
	return opens
}

// report sends on a goroutine of its own. The core has at most one report under
// way for each bearer.
func (l *loop) report(id core.ReportID, compose func(envelope.User) api.Message) {
	ctx, cancel := context.WithCancel(context.Background())
	l.reports[id] = cancel
	go func() {
		defer cancel()
		status, err := l.carrier.send(ctx, compose)
		if ctx.Err() == nil && (err != nil || status/100 != 2) {
			l.log.Warn("report failed", "status", status, "cause", err)
		}
		l.enqueue(input{run: func() {
			delete(l.reports, id)
			l.handle(core.ReportEnded{ID: id, Status: status, Err: err})
		}})
	}()
}

func (l *loop) logEvent(e api.Event) {
	switch e.Kind {
	case api.KindSession:
		if e.UnicastNeeded == nil {
			l.log.Info("session "+e.State, "group", e.Group)
			return
		}
		l.log.Info("session", "group", e.Group, "path", e.Path, "unicast_needed", *e.UnicastNeeded, "reason", e.Reason)
	case api.KindBearer:
		l.log.Info("bearer", "tmgi", e.TMGI, "state", e.State, "reason", e.Reason)
	case api.KindSuspension:
		l.log.Info("suspension", "tmgi", e.TMGI, "state", e.State)
	case api.KindPaging:
		l.log.Info("paged", "group", e.Group)
	case api.KindModem: // its supervisor has logged it
	}
}
