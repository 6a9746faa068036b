package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/modem"
)

const (
	oneWay = 20 * ms
	timerF = 32 * time.Second // RFC 3261 17.1.2.2
	// maxRefused stays below the dozen refusals after which the core gives up.
	maxRefused = 11
)

var errNoAnswer = errors.New("no answer")

// network carries reports. Each meets the next fate foretold, or none.
type network struct {
	fates           []fate
	flights         []*flight // that the core awaits
	cut             bool
	overloadedUntil time.Duration
	faults, refused int
	lastUsed        time.Duration
	emptyAt         time.Duration // when the last request arrives
}

type fateKind int

const (
	sound       fateKind = iota
	late                 // it arrives after the delay, even if abandoned
	answerLate           // its answer does
	lost                 // it never arrives
	answerLost           // it is acted on, and nothing comes back
	proxyGaveUp          // 408 or 504 at once, and it arrives after the delay
	forbidden            // 403
	unavailable          // 503
	serverError          // it is acted on, and answered 500
	fateKinds
)

type fate struct {
	kind  fateKind
	delay time.Duration
}

func (f fate) String() string {
	return [...]string{
		"sound", "late by " + f.delay.String(), "answered after " + f.delay.String(), "lost", "acted on but never answered",
		"timed out by a proxy, yet late by " + f.delay.String(), "refused with 403", "refused with 503", "acted on but answered 500",
	}[f.kind]
}

// course gives when a request is acted on, and when and how it ends.
func (f fate) course() (arrives, ends time.Duration, status int) {
	switch f.kind {
	case late:
		return f.delay, min(f.delay+oneWay, timerF), either(f.delay+oneWay < timerF, 200, 0)
	case answerLate:
		return oneWay, f.delay, 200
	case lost:
		return never, timerF, 0
	case answerLost:
		return oneWay, timerF, 0
	case proxyGaveUp:
		return f.delay, 2 * oneWay, either(f.delay < 10*time.Second, 408, 504)
	case forbidden:
		return never, 2 * oneWay, 403
	case unavailable:
		return never, 2 * oneWay, 503
	case serverError:
		return oneWay, 2 * oneWay, 500
	}
	return oneWay, 2 * oneWay, 200
}

type flight struct {
	core.Report
	sent time.Duration
}

func (f *flight) tmgis() []modem.TMGI {
	if f.Suspension != nil {
		return f.Suspension.TMGIs
	}
	return f.Listening.TMGIs
}

func (f *flight) String() string {
	text := fmt.Sprintf("#%d to %s: ", f.ID, f.Server)
	if l := f.Listening; l != nil {
		text += either(l.Listening, "listening ", "not-listening ") + either(l.GeneralPurpose, "general-purpose", string(l.SessionID))
	} else {
		text += either(f.Suspension.Suspending, "suspending", "not-suspending")
	}
	for _, t := range f.tmgis() {
		text += " " + bearerOf(t).String()
	}
	return text
}

func (w *world) foretell(f fate) { w.network.fates = append(w.network.fates, f) }

func (w *world) overload(d time.Duration) {
	w.note("the servers are overloaded for %v", d)
	w.network.overloadedUntil = w.now + d
	w.later(d, func() {})
}

func (w *world) nextFate() (f fate) {
	n := &w.network
	if w.now < n.overloadedUntil {
		f.kind = unavailable
	} else if len(n.fates) > 0 {
		f, n.fates = n.fates[0], n.fates[1:]
	}
	if f.kind == forbidden {
		if n.refused++; n.refused > maxRefused {
			f.kind = unavailable
		}
	}
	return f
}

func (w *world) send(r core.Report) {
	n, f, fate := &w.network, &flight{r, w.now}, w.nextFate()
	if w.note("    report %v", f); fate.kind != sound {
		w.note("        which is %v", fate)
	}
	w.checkReport(f, fate.kind == forbidden)
	n.flights, n.lastUsed = append(n.flights, f), w.now

	arrives, ends, status := fate.course()
	if fate.kind != sound {
		// The core may wait for a retry, or until a request can no longer arrive.
		n.faults++
		wait := either(fate.kind < forbidden, timerF, min(250*ms<<min(n.faults, 7), 30*time.Second))
		w.judge.trouble(w.now + ends + wait)
	}
	if arrives != never {
		n.emptyAt = max(n.emptyAt, w.now+arrives)
		w.after(arrives, func() {
			w.note("server takes %v", f)
			v := &w.service.views[serverOf(r.Server)]
			v.take(r)
			w.judge.delivered(r, v)
		})
	}
	w.inProcess(ends, func() {
		if w.land(r.ID) {
			w.note("#%d ends with status %d", r.ID, status)
			w.step(core.ReportEnded{ID: r.ID, Status: status, Err: either(status == 0, errNoAnswer, nil)})
		}
	})
}

func (w *world) land(id core.ReportID) (awaited bool) {
	n := &w.network
	i := slices.IndexFunc(n.flights, func(f *flight) bool { return f.ID == id })
	if i >= 0 {
		n.flights, n.lastUsed = slices.Delete(n.flights, i, i+1), w.now
	}
	return i >= 0
}

func (w *world) abandon(id core.ReportID) {
	if w.note("    abandon #%d", id); !w.land(id) {
		w.fail("overlap: #%d is abandoned, but is not under way", id)
	}
	w.post(core.ReportEnded{ID: id, Err: errNoAnswer})
}

func (w *world) orphanFlights() {
	w.network.flights = nil
	for b := range bearers {
		w.judge.bearers[b].lose()
	}
}

// cutSignalling ends with a new registration if the servers forget the client.
func (w *world) cutSignalling(d time.Duration, forget bool) {
	if w.network.cut {
		return
	}
	w.note("signalling is cut")
	w.network.cut = true
	w.step(core.SignallingChanged{})
	w.later(d, func() {
		w.note("signalling is back; the servers forgot us: %t", forget)
		if w.network.cut = false; forget {
			w.service.views = [servers]view{}
		}
		w.judge.trouble(w.now)
		w.step(core.SignallingChanged{Up: true, Fresh: forget})
	})
}
