package agent

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/relay"
	"mbmsd/modem"
)

const (
	// maxQueued bounds the events that wait for the loop. Past it, subchannel
	// control is dropped and the modem is made to wait. Other events each answer
	// something that the loop asked for, or have a caller who waits.
	maxQueued = 4096
	// routineDelay gathers repeated Maps, each of which would else wake a thread.
	routineDelay = 250 * time.Millisecond
	maxRoutine   = 32 // at once, so that urgent news behind them does not wait long
	// retractTime is how long a clean stop waits for the server's answers.
	retractTime = 2 * time.Second
)

// input is one of an event, news from the relay, or a function to run in the loop.
type input struct {
	event core.Event
	news  relay.Event
	run   func()
}

// loop is the only goroutine that touches the core.
type loop struct {
	log    *slog.Logger
	wake   chan struct{}
	later  *time.Timer // runs while only routine news is queued
	quit   chan struct{}
	exited chan struct{}

	mu      sync.Mutex
	room    sync.Cond
	queue   []input
	dropped atomic.Uint64

	tap atomic.Pointer[runningTap] // nil without [modem.tap]

	// The rest belongs to the loop's goroutine.
	edges
	core      *core.Core
	control   core.Control // reused, so that a repeated Map allocates nothing
	interest  modem.Interest
	reports   map[core.ReportID]context.CancelFunc
	retracted chan struct{} // set while a stop waits
	service   service
}

func newLoop(c *core.Core, log *slog.Logger) *loop {
	l := &loop{
		core: c, log: log, reports: map[core.ReportID]context.CancelFunc{},
		wake: make(chan struct{}, 1), quit: make(chan struct{}), exited: make(chan struct{}),
	}
	l.room.L = &l.mu
	l.later = time.NewTimer(time.Hour)
	l.later.Stop()
	return l
}

func (l *loop) start(e edges) {
	l.edges, l.service = e, newService()
	go l.run()
}

func (l *loop) stop() {
	close(l.quit)
	<-l.exited
}

func (l *loop) run() {
	defer close(l.exited)
	alarm := newAlarm()
	var batch []input
	for {
		select {
		case <-l.wake:
			batch = l.drain(batch)
		case <-l.later.C:
			batch = l.drain(batch)
		case <-alarm.C:
			batch = l.drain(batch) // a waiting Map may put the deadline off
			alarm.at = time.Time{}
			l.handle(core.Tick{})
		case <-l.service.watchdog:
			l.service.feedWatchdog()
		case <-l.service.statusDue:
			l.service.describe(l.core.Status())
		case <-l.quit:
			return
		}
		alarm.set(l.core.Wait())
		l.steerTap()
		if l.retracted != nil && !l.core.Retracting() {
			close(l.retracted)
			l.retracted = nil
		}
	}
}

func (l *loop) drain(used []input) []input {
	batch := l.take(used)
	for _, in := range batch {
		l.dispatch(in)
	}
	return batch
}

// take swaps the queue for a used batch.
func (l *loop) take(used []input) []input {
	clear(used)
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := l.queue
	l.queue = used[:0]
	l.room.Broadcast()
	return batch
}

func (l *loop) dispatch(in input) {
	switch news := in.news.(type) {
	case relay.Control:
		l.control = core.Control(news)
		l.handle(&l.control)
	case relay.Routine:
		l.control = core.Control(news)
		l.handle(&l.control)
	case relay.JoinChanged:
		l.handle(core.JoinChanged(news))
	case relay.LinkChanged:
		l.handle(core.LinkChanged(news))
	default:
		if in.run != nil {
			in.run()
		} else {
			l.handle(in.event)
		}
	}
}

// handle takes an event that has nobody to be refused to.
func (l *loop) handle(e core.Event) {
	if _, err := l.apply(e); err != nil {
		l.log.Error("event refused", "cause", err)
	}
}

func (l *loop) apply(e core.Event) (skipped []error, err error) {
	actions, err := l.core.Step(time.Now(), e)
	for _, a := range actions {
		if s, isSkip := a.(core.Skipped); isSkip {
			l.log.Warn("announcement skipped", "cause", s.Err)
			skipped = append(skipped, s.Err)
		} else {
			l.perform(a)
		}
	}
	return skipped, err
}

func (l *loop) enqueue(in input) {
	l.mu.Lock()
	l.queue = append(l.queue, in)
	queued := len(l.queue)
	l.mu.Unlock()
	if _, routine := in.news.(relay.Routine); routine && queued < maxRoutine {
		if queued == 1 {
			l.later.Reset(routineDelay)
		}
		return
	}
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// post hands the loop an event, and does not wait.
func (l *loop) post(e core.Event) { l.enqueue(input{event: e}) }

// call runs f in the loop, and waits for it.
func (l *loop) call(f func()) {
	done := make(chan struct{})
	l.enqueue(input{run: func() { f(); close(done) }})
	<-done
}

// step hands the loop an event, and gives the core's verdict on it.
func (l *loop) step(e core.Event) (skipped []error, err error) {
	l.call(func() { skipped, err = l.apply(e) })
	return skipped, err
}

// fromRelay never waits, as it is called on the path of voice.
func (l *loop) fromRelay(news relay.Event) {
	switch news.(type) {
	case relay.Control, relay.Routine:
		if l.overflows() {
			return
		}
	}
	l.enqueue(input{news: news})
}

func (l *loop) overflows() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	full := len(l.queue) >= maxQueued
	if full {
		l.dropped.Add(1)
	}
	return full
}

func (l *loop) fromModem(e modem.Event) {
	l.mu.Lock()
	for len(l.queue) >= maxQueued {
		l.room.Wait()
	}
	l.mu.Unlock()
	l.post(core.FromModem{Event: e})
	if _, activated := e.(modem.Activated); activated {
		l.repeatNotices()
	}
}

// retract reports not-listening for everything, and waits a little for the answers.
func (l *loop) retract() {
	done := make(chan struct{})
	l.call(func() {
		l.handle(core.Stop{})
		l.retracted = done
	})
	select {
	case <-done:
	case <-time.After(retractTime):
		l.log.Warn("stopping before the server acknowledged not-listening")
	}
}

// alarm is a timer that is moved only to an earlier time. Every repeated Map
// puts a deadline off, and one early Tick costs less than resetting for each.
type alarm struct {
	*time.Timer
	at time.Time // zero while stopped
}

func newAlarm() *alarm {
	a := &alarm{Timer: time.NewTimer(time.Hour)}
	a.Stop()
	return a
}

func (a *alarm) set(wait time.Duration, wanted bool) {
	if at := time.Now().Add(wait); wanted && (a.at.IsZero() || at.Before(a.at)) {
		a.at = at
		a.Reset(wait)
	}
}
