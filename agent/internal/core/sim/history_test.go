package sim

import (
	"math/rand/v2"
	"time"

	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/modem"
)

// history is all that decides a run.
type history struct {
	Seed  uint64
	Steps []step
}

// step is a pause, and then the happening that its roll and the seed pick.
type step struct {
	Pause int
	Roll  uint16
}

var pauses = []time.Duration{100 * ms, 0, time.Second, ms, 25 * ms, 5 * time.Second, 400 * ms, 5 * ms, 190 * ms, 3 * time.Second, 31 * time.Second, 10 * ms, 700 * ms}

type dice struct{ source rand.PCG }

func newDice(seed, roll uint64) *dice {
	const spread = 0x9E3779B97F4A7C15 // so that neighbouring seeds share nothing
	d := &dice{}
	d.source.Seed(seed*spread, (roll+1)*spread)
	return d
}

func (d *dice) oneIn(n int) bool          { return below(d, n) == 0 }
func below[T ~int](d *dice, n T) T        { return T(d.source.Uint64() % uint64(n)) }
func oneOf[T any](d *dice, values ...T) T { return values[below(d, len(values))] }

// setup is what stays the same throughout a history.
type setup struct {
	Limit        int // of the modem's TMGIs; 0 for none
	TellsLimit   bool
	TellsAreas   bool
	TellsOnAir   bool
	HoldsOn      bool          // the modem keeps its TMGIs while out of coverage
	AnswerTime   time.Duration // of an activation
	SharedGPMS   bool          // A and B carry one general purpose subchannel
	ShortTMGI    bool          // B is announced without its PLMN
	OnePerReport bool
	Busy         bool // it begins with every bearer announced and a call under way
	Audited      bool // the core re-evaluates everything after each event
	Watchful     bool // the steady state is watched for longer
}

func newSetup(d *dice) setup {
	return setup{
		Limit: oneOf(d, 0, 0, 0, 1, 2, 3), TellsLimit: d.oneIn(2), TellsAreas: !d.oneIn(4), TellsOnAir: d.oneIn(2), HoldsOn: d.oneIn(2),
		AnswerTime: oneOf(d, 5*ms, 5*ms, 200*ms, 3*time.Second), SharedGPMS: d.oneIn(2), ShortTMGI: d.oneIn(4), OnePerReport: d.oneIn(4),
		Busy: !d.oneIn(4), Audited: d.oneIn(16), Watchful: d.oneIn(16),
	}
}

// happenings are weighted so that reception is more often good than bad.
var happenings = []struct {
	weight int
	happen func(*world, *dice)
}{
	{8, func(w *world, d *dice) {
		b := below(d, bearers)
		o := offer{announced: true, server: usualServer(b), areas: oneOf[areaSet](d, 3, 3, 3, 1, 2), reportSuspension: !d.oneIn(5)}
		if b == bearerC && d.oneIn(3) {
			o.server = 0
		}
		w.announce(b, o)
	}},
	{3, func(w *world, d *dice) {
		b := below(d, bearers)
		w.announce(b, offer{server: w.service.offers[b].server})
	}},
	{10, func(w *world, d *dice) {
		w.converse(below(d, groups), mediaChannel(below(d, bearers), below(d, 2)), d.oneIn(2))
	}},
	{4, func(w *world, d *dice) { w.unmap(below(d, groups), oneOf(d, 0, 1, 4, 4)) }},
	{1, func(w *world, d *dice) { w.loseControl(span(d)) }},
	{1, func(w *world, d *dice) {
		w.callBearer(below(d, bearers), oneOf(d, subchannel.MonitoringUnstated, subchannel.MonitoringActive, subchannel.MonitoringInactive))
	}},
	{6, func(w *world, d *dice) {
		s := below(d, sessions)
		w.join(s, oneOf(d, group(s), group(s), below(d, groups)))
	}},
	{2, func(w *world, d *dice) { w.leave(below(d, sessions)) }},

	{8, func(w *world, d *dice) { condition(w, d)(d.oneIn(4)) }},
	{8, func(w *world, d *dice) { w.flap(condition(w, d), 1, span(d)) }},
	{1, func(w *world, d *dice) {
		w.flap(condition(w, d), oneOf(d, 3, 3, 10, 40), oneOf(d, 10*ms, 50*ms, 150*ms))
	}},
	{2, func(w *world, d *dice) { w.move(oneOf[modem.SAI](d, 1, 2)) }},
	{2, func(w *world, d *dice) { w.setSNR(below(d, bearers), middlingSNR) }},
	{2, func(w *world, d *dice) { w.resetModem(span(d)) }},
	{8, func(w *world, d *dice) {
		mch := oneOf(d, []bearer{bearerA}, []bearer{bearerB}, []bearer{mediaOnly}, []bearer{bearerA, mediaOnly}, []bearer{bearerA, bearerB, bearerC})
		w.threaten(mch, span(d), oneOf(d, revoked, revoked, seenByModem, seenByTap), span(d))
	}},

	{12, func(w *world, d *dice) {
		for range 1 + below(d, 3) {
			w.foretell(fate{below(d, fateKinds), oneOf(d, 300*ms, 3*time.Second, 6*time.Second, 20*time.Second, timerF-ms)})
		}
	}},
	{1, func(w *world, d *dice) { w.overload(span(d)) }},
	{2, func(w *world, d *dice) { w.cutSignalling(span(d), d.oneIn(2)) }},
	{2, func(w *world, d *dice) { w.kill(span(d)) }},
	{1, func(w *world, d *dice) { w.stop(span(d)) }},
	{1, func(w *world, d *dice) {
		w.jumpClock(oneOf[time.Duration](d, -1, 1) * oneOf(d, time.Second, time.Minute, 24*time.Hour))
	}},
}

func happen(w *world, d *dice) {
	total := 0
	for _, h := range happenings {
		total += h.weight
	}
	roll := below(d, total)
	for _, h := range happenings {
		if roll -= h.weight; roll < 0 {
			h.happen(w, d)
			return
		}
	}
}

func span(d *dice) time.Duration {
	return oneOf(d, 30*ms, 100*ms, 600*ms, 2*time.Second, 10*time.Second)
}

// condition picks something that reception depends on, and gives its switch.
func condition(w *world, d *dice) func(bad bool) {
	b, c, lack := below(d, bearers), below(d, firstFloor), oneOf(d, modem.NoService, modem.UnicastOnly)
	switch below(d, 6) {
	case 0:
		return func(bad bool) { w.setCoverage(either(bad, lack, modem.MBMSCoverage)) }
	case 1:
		return func(bad bool) { w.setSNR(b, either[float32](bad, badSNR, goodSNR)) }
	case 2:
		return func(bad bool) { w.setFailing(b, bad) }
	case 3:
		return func(bad bool) { w.setOnAir(b, !bad) }
	case 4:
		return func(bad bool) { w.setLink(!bad) }
	}
	return func(bad bool) { w.setJoinable(c, !bad) }
}

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

func (w *world) flap(set func(bad bool), times int, each time.Duration) {
	set(true)
	for i := 1; i < 2*times; i++ {
		w.later(time.Duration(i)*each, func() { set(i%2 == 0) })
	}
}

// later schedules the rest of a happening. Faults have not stopped before it.
func (w *world) later(d time.Duration, do func()) {
	w.judge.busyUntil = max(w.judge.busyUntil, w.now+d)
	w.after(d, do)
}
