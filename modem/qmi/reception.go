package qmi

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/internal/sorted"
	"mbmsd/modem/qmi/internal/message"
)

// errDropped is all that QMI tells of a TMGI that the network or the radio ended.
var errDropped = errors.New("modem no longer receives it")

// maxSignalMisses is how many polls in a row may fail before the last
// measurement stops counting.
const maxSignalMisses = 2

// moment orders questions against news. An answer can arrive after news that is
// fresher, because qmi-proxy lets indications overtake responses; so an answer
// counts only against what is older than its question.
type moment uint64

// now is the moment of an indication, which nothing is fresher than.
const now moment = math.MaxUint64

// activation is one request, from its sending to its outcome.
type activation struct {
	tmgi      modem.TMGI
	tag       message.Tag
	stopTimer func() bool // set once the modem has accepted the request
}

// bearer is a TMGI that is active, asked for, or both.
type bearer struct {
	active  bool
	failing bool
	pending *activation
	since   moment // of the last news about it
}

// reception keeps the books on TMGIs and turns what the modem says into events.
// It does no I/O.
type reception struct {
	emit         modem.Emit
	bearers      map[modem.TMGI]*bearer
	clock        moment
	listed       moment // of the last active list that came as an indication
	lastTag      message.Tag
	failing      []modem.TMGI // as last emitted
	hasSignal    bool
	signalMisses int
}

func newReception(emit modem.Emit) reception {
	return reception{emit: emit, bearers: map[modem.TMGI]*bearer{}}
}

func (r *reception) tick() moment {
	r.clock++
	return r.clock
}

func (r *reception) held() []modem.TMGI {
	return sorted.TMGIs(slices.Collect(maps.Keys(r.bearers)))
}

func (r *reception) holds(t modem.TMGI) bool { return r.bearers[t] != nil }

func (r *reception) those(is func(*bearer) bool) []modem.TMGI {
	return slices.DeleteFunc(r.held(), func(t modem.TMGI) bool { return !is(r.bearers[t]) })
}

func (r *reception) active() []modem.TMGI { return r.those(func(b *bearer) bool { return b.active }) }

// Tags count round within a range that no fixed value is likely to fall in.
const (
	firstTag = 0x4000
	tagRange = 0x1000
)

// request books an activation that is about to be sent.
func (r *reception) request(t modem.TMGI) (*activation, error) {
	switch {
	case t.PLMN.IsZero():
		return nil, errors.New("QMI needs the TMGI's PLMN")
	case r.holds(t):
		r.bearers[t].settle()
	case len(r.bearers) >= message.MaxTMGIs:
		return nil, fmt.Errorf("%w: the limit is %d", modem.ErrLimit, message.MaxTMGIs)
	default:
		r.bearers[t] = &bearer{}
	}
	r.lastTag = firstTag + (r.lastTag+1)%tagRange
	r.bearers[t].pending = &activation{tmgi: t, tag: r.lastTag}
	return r.bearers[t].pending, nil
}

// accepted reports whether the modem has taken a request whose outcome is due.
func (b *bearer) accepted() bool { return b.pending != nil && b.pending.stopTimer != nil }

func (b *bearer) stopTimer() {
	if b.accepted() {
		b.pending.stopTimer()
	}
}

func (b *bearer) settle() {
	b.stopTimer()
	b.pending = nil
}

func (r *reception) stopTimers() {
	for _, b := range r.bearers {
		b.stopTimer()
	}
}

// awaits reports whether an activation still has no outcome.
func (r *reception) awaits(a *activation) bool {
	return r.holds(a.tmgi) && r.bearers[a.tmgi].pending == a
}

// accept notes that an outcome is due; with anyTag, that of an earlier request.
func (r *reception) accept(a *activation, anyTag bool, stopTimer func() bool) {
	if a.stopTimer = stopTimer; anyTag {
		a.tag = message.NoTag
	}
	r.bearers[a.tmgi].since = r.tick()
}

// withdraw takes back an activation that was refused.
func (r *reception) withdraw(a *activation) {
	b := r.bearers[a.tmgi]
	if b.settle(); !b.active {
		r.forget(a.tmgi)
	}
}

// superseded reports whether an outcome belongs to an earlier request of ours.
func (a *activation) superseded(tag message.Tag) bool {
	return a != nil && a.tag != message.NoTag && tag != a.tag && tag >= firstTag && tag < firstTag+tagRange
}

func (r *reception) outcome(o message.Outcome) {
	b := r.bearers[o.TMGI]
	if b == nil || b.pending.superseded(o.Tag) {
		return
	}
	switch o.Status {
	case message.Active, message.AlreadyActive:
		r.confirm(o.TMGI)
	case message.RetuningIdle, message.RetuningConnected: // not received yet; the active list will tell
	default:
		r.lose(o.TMGI, o.Status)
	}
}

func (r *reception) confirm(t modem.TMGI) {
	b := r.bearers[t]
	news := !b.active || b.pending != nil
	b.settle()
	if b.active, b.since = true, r.tick(); news {
		r.emit(modem.Activated{TMGI: t})
	}
}

// stopped takes a deactivation indication. Our own come when the TMGI is off the books.
func (r *reception) stopped(t modem.TMGI) {
	if r.holds(t) && r.bearers[t].active {
		r.lose(t, errDropped)
	}
}

// activeList reconciles the books with the modem's complete list as of asked.
func (r *reception) activeList(list []modem.TMGI, asked moment) {
	if asked == now {
		r.listed = r.tick()
	}
	for _, t := range r.held() {
		switch b, listed := r.bearers[t], slices.Contains(list, t); {
		case b.since > asked:
		case b.active && !listed:
			r.lose(t, errDropped)
		case listed && r.listed < asked && b.accepted():
			r.confirm(t)
		case listed && asked == now:
			b.since = r.tick()
		}
	}
}

// warning takes an out-of-service warning. One that names no TMGI is about all.
func (r *reception) warning(w message.TMGIList) {
	for t, b := range r.bearers {
		if slices.Contains(w.TMGIs, t) || (len(w.TMGIs) == 0 && (b.active || w.Cleared)) {
			b.failing = !w.Cleared
		}
	}
	r.tellFailing()
}

func (r *reception) tellFailing() {
	if failing := r.those(func(b *bearer) bool { return b.failing }); !slices.Equal(failing, r.failing) {
		r.failing = failing
		r.emit(modem.FailingChanged{TMGIs: slices.Clone(failing)})
	}
}

func (r *reception) lose(t modem.TMGI, cause error) {
	r.emit(modem.Lost{TMGI: t, Cause: cause})
	r.forget(t)
}

func (r *reception) forget(t modem.TMGI) {
	if r.holds(t) {
		r.bearers[t].settle()
		delete(r.bearers, t)
		r.tellFailing()
		if len(r.active()) == 0 {
			r.signal(nil)
		}
	}
}

// signal takes a measurement. Each is emitted, for the agent to smooth; with no
// TMGI active nothing is measured, and quality is unknown.
func (r *reception) signal(areas []modem.AreaSignal) {
	if len(r.active()) == 0 {
		areas = nil
	}
	if len(areas) > 0 || r.hasSignal {
		r.emit(modem.SignalChanged{Areas: areas})
	}
	r.hasSignal, r.signalMisses = len(areas) > 0, 0
}

// missSignal takes a failed poll. One from a busy modem must not turn bad
// quality into unknown, which counts as listening.
func (r *reception) missSignal() {
	if r.signalMisses++; r.signalMisses > maxSignalMisses {
		r.signal(nil)
	}
}
