package tap

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/time/rate"

	"mbmsd/modem"
)

// A real cell takes a few steps a minute. These limits keep a feed gone wrong
// from flooding the agent, and through it the server.
const (
	stepsPerSecond = 10
	stepBurst      = 32
	crowded        = 16  // from so many waiting steps on, a bearer's latest replaces its others
	maxWaiting     = 256 // past this, the oldest is lost
)

// outbox emits steps in order, at a bounded rate, and never makes the feed wait.
type outbox struct {
	emit modem.Emit
	wake chan struct{}

	mu      sync.Mutex
	waiting []modem.Suspension
}

func newOutbox(emit modem.Emit) *outbox { return &outbox{emit: emit, wake: make(chan struct{}, 1)} }

func (o *outbox) put(step modem.Suspension) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.waiting) >= crowded {
		for i := range o.waiting {
			old := &o.waiting[i]
			old.TMGIs = slices.DeleteFunc(old.TMGIs, func(t modem.TMGI) bool { return slices.Contains(step.TMGIs, t) })
		}
		o.waiting = slices.DeleteFunc(o.waiting, func(old modem.Suspension) bool { return len(old.TMGIs) == 0 })
	}
	if len(o.waiting) == maxWaiting {
		o.waiting = o.waiting[1:]
	}
	o.waiting = append(o.waiting, step)
	signal(o.wake)
}

func (o *outbox) take() (step modem.Suspension, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if ok = len(o.waiting) > 0; ok {
		step, o.waiting = o.waiting[0], o.waiting[1:]
	}
	return step, ok
}

func (o *outbox) deliver(ctx context.Context) {
	for limit := rate.NewLimiter(stepsPerSecond, stepBurst); ctx.Err() == nil; {
		if step, ok := o.take(); ok {
			o.emit(step)
			pause(ctx, limit.Reserve().Delay())
			continue
		}
		select {
		case <-o.wake:
		case <-ctx.Done():
		}
	}
}
