package sim

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/modem"
)

// Reports on one subject (a general purpose subchannel, a session, a bearer's
// suspension) may come in a burst, and then at a pace. Each step of a history
// may cause a few more.
const (
	stormBurst   = 32
	stormPace    = 250 * ms
	stormPerStep = 4
)

// judge holds what the invariants need to remember.
type judge struct {
	stale         bool          // the world has changed since it was compared
	calmAt        time.Duration // the SIP path counts as healthy from then
	busyUntil     time.Duration
	faultsStopped time.Duration

	since    [lapses][bearers]time.Duration // never while all is well
	deadline time.Duration                  // of the most pressing lapse
	lapse    lapse
	subject  int

	bearers [bearers]knowledge
	paced   [2*int(bearers) + int(sessions)]time.Duration // when each subject's reports have drained
}

// knowledge is what the client has heard and said of a bearer, in the terms of
// TS 24.379 14.3.3.1.
type knowledge struct {
	active, noticed, revoked    bool
	listening                   [servers][1 + sessions]bool // the general purpose subchannel first
	warned                      bool
	warningArrived              bool
	justRevoked, revocationOwed bool
	deafUntil                   time.Duration
}

func (k *knowledge) lose() { k.active, k.noticed, k.revoked, k.warned = false, false, false, false }

func newJudge() judge {
	j := judge{faultsStopped: never, deadline: never}
	for l := range lapses {
		j.since[l] = [bearers]time.Duration{never, never, never, never}
	}
	return j
}

func (j *judge) trouble(until time.Duration) {
	j.stale = true
	j.calmAt = min(max(j.calmAt, until), j.faultsStopped+recoveryBound)
}

func (j *judge) undisturbed(now time.Duration) bool { return now > j.calmAt }

// excuse allows for what a step of the history may rightly cause.
func (j *judge) excuse() {
	for i := range j.paced {
		j.paced[i] -= stormPerStep * stormPace
	}
	for b := range bearers {
		j.bearers[b].revocationOwed = false
	}
	j.stale = true
}

// allow lets something be wrong for a time, counted while reports can get through.
func (w *world) allow(l lapse, subject int, bound time.Duration, wrong bool) {
	j := &w.judge
	since := &j.since[l][subject]
	if !wrong || w.daemon.core == nil || w.network.cut || (w.daemon.stopping && l > staleSession) {
		*since = never
		return
	}
	*since = min(*since, w.now)
	if deadline := max(*since, either(l == heldUp, 0, j.calmAt)) + bound; deadline < j.deadline {
		j.deadline, j.lapse, j.subject = deadline, l, subject
	}
}

// judgeUntil is called before time moves on.
func (w *world) judgeUntil(then time.Duration) {
	j := &w.judge
	if j.stale {
		j.stale, j.deadline = false, never
		w.compare()
	}
	if then > j.deadline {
		w.now = j.deadline
		text, _, _ := strings.Cut(fmt.Sprintf(lapseTexts[j.lapse], 'A'+j.subject, j.subject), "%!")
		w.fail("%s, since %.3f", text, j.since[j.lapse][j.subject].Seconds())
	}
}

// told follows what the modem tells the client.
func (j *judge) told(e modem.Event) {
	j.stale = true
	switch e := e.(type) {
	case modem.Activated:
		j.bearers[bearerOf(e.TMGI)].active = true
	case modem.Lost:
		j.bearers[bearerOf(e.TMGI)].lose()
	case modem.Down:
		for b := range bearers {
			j.bearers[b].lose()
		}
	case modem.Suspension:
		for _, t := range e.TMGIs {
			j.bearers[bearerOf(t)].notify(e.State)
		}
	}
}

func (k *knowledge) notify(state modem.SuspensionState) {
	switch {
	case state == modem.Suspended:
		k.lose()
	case state == modem.Suspending && k.active && !k.noticed:
		k.noticed, k.revoked = true, false
	case state == modem.NotSuspending && k.noticed:
		k.noticed, k.revoked, k.justRevoked = false, true, true
	}
}

func (j *judge) delivered(r core.Report, v *view) {
	if s := r.Suspension; s != nil {
		for _, t := range s.TMGIs {
			k := &j.bearers[bearerOf(t)]
			k.warningArrived, k.revocationOwed = s.Suspending, false
		}
	} else if b := bearerOf(r.Listening.TMGIs[0]); r.Listening.Listening && !v.suspending[b] {
		j.bearers[b].warningArrived = false
	}
}

// checkReport judges a report as it leaves.
func (w *world) checkReport(f *flight, refused bool) {
	switch {
	case w.network.cut:
		w.fail("storm: %v is sent while signalling is down", f)
	case w.now-silenceBound > w.judge.faultsStopped:
		w.fail("silence: %v is sent in a steady state", f)
	}
	for _, t := range f.tmgis() {
		for _, other := range w.network.flights {
			if slices.Contains(other.tmgis(), t) {
				w.fail("overlap: %v is sent while %v is under way", f, other)
			}
		}
		b := bearerOf(t)
		k := &w.judge.bearers[b]
		if f.Suspension != nil {
			w.checkConditions(f, b)
			w.pace(f, int(b))
			k.warned = k.warned || f.Suspension.Suspending
			continue
		}
		s := sessionOf(f.Listening.SessionID)
		w.pace(f, int(bearers)+either(s == none, int(b), int(bearers)+int(s)))
		if !refused {
			k.listening[serverOf(f.Server)][1+s] = f.Listening.Listening
		}
	}
}

// checkConditions holds the last two lists of 14.3.3.1.
func (w *world) checkConditions(f *flight, b bearer) {
	k, o := &w.judge.bearers[b], w.service.offers[b]
	var lacking string
	switch suspending := f.Suspension.Suspending; {
	case !slices.Contains(k.listening[o.server][:], true):
		lacking = `"listening" as the most recent status`
	case !o.reportSuspension || f.Server != serverURIs[o.server]:
		lacking = "report-suspension"
	case suspending && !k.noticed:
		lacking = "a notice"
	case !suspending && !k.revoked:
		lacking = "a revocation"
	case !suspending && !k.warned:
		lacking = `an earlier "suspending"`
	default:
		return
	}
	w.fail("suspension: %v is sent without %s for %v", f, lacking, b)
}

func (w *world) pace(f *flight, subject int) {
	drained := &w.judge.paced[subject]
	if *drained = max(*drained, w.now) + stormPace; *drained > w.now+stormBurst*stormPace {
		w.fail("storm: %v is one too many", f)
	}
}

func (w *world) believesNothing() bool {
	return !slices.ContainsFunc(w.service.views[:], func(v view) bool {
		return v.general != [bearers]bool{} || v.session != [sessions]bool{}
	})
}

func (w *world) checkRetracted() {
	if w.judge.undisturbed(w.now-retractTime) && !w.network.cut && !w.believesNothing() {
		w.fail("truth: a clean stop leaves a server believing that we listen")
	}
}

func (w *world) checkNothingIsLeft() {
	relay := w.relay
	relay.forget()
	stored := w.daemon.disk
	switch {
	case !w.believesNothing():
		w.fail("leftover: a server believes %+v", w.service.views)
	case w.radio.active != [bearers]bool{} || w.radio.pending != [bearers]int{} || w.radio.watched > 0:
		w.fail("leftover: the modem is not idle: %+v", w.radio)
	case w.relay.asked != relay.asked || w.relay.fed != relay.fed:
		w.fail("leftover: a join or a feed: %+v", w.relay)
	case len(stored.Bearers)+len(stored.Claims) > 0:
		w.fail("leftover: the disk holds %+v", stored)
	}
	if name := firstFilled(reflect.ValueOf(w.daemon.core).Elem()); name != "" {
		w.fail("leftover: the core's %s is not empty", name)
	}
}

// firstFilled finds a table, queue or count that is not empty. By reflection, it
// also covers those that are added later.
func firstFilled(v reflect.Value) string {
	for i := range v.NumField() {
		name, field := v.Type().Field(i).Name, v.Field(i)
		switch kind := field.Kind(); {
		case name == "counters" || name == "actions" || name == "radio" || name == "location": // of a fixed size, or the modem's word
		case kind == reflect.Struct && field.Type() != reflect.TypeFor[time.Time]():
			if inner := firstFilled(field); inner != "" {
				return name + "." + inner
			}
		case (kind == reflect.Map || kind == reflect.Slice) && field.Len() > 0, kind == reflect.Int && field.Int() != 0:
			return name
		}
	}
	return ""
}
