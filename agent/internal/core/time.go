package core

import (
	"container/heap"
	"time"
)

// timer belongs to one bearer, session, mapping or lane.
type timer struct {
	at    time.Duration
	place int // in the heap, from 1; 0 when stopped
	fired func()
}

// timers is a heap, earliest first.
type timers []*timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].at < h[j].at }

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timers) Push(t any) {
	*h = append(*h, t.(*timer))
	t.(*timer).place = len(*h)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.place = nil, (*h)[:last], 0
	return t
}

func (h *timers) set(t *timer, at time.Duration) {
	if t.at = at; t.place == 0 {
		heap.Push(h, t)
	} else {
		heap.Fix(h, t.place-1)
	}
}

func (h *timers) stop(t *timer) {
	if t.place != 0 {
		heap.Remove(h, t.place-1)
	}
}

func (h timers) next() (at time.Duration, set bool) {
	if len(h) == 0 {
		return 0, false
	}
	return h[0].at, true
}

func (h *timers) fire(now time.Duration) {
	for len(*h) > 0 && (*h)[0].at <= now {
		heap.Pop(h).(*timer).fired()
	}
}

// reached reports whether a time has come, and if not has t fire by then.
func (c *Core) reached(at time.Duration, t *timer) bool {
	if at > c.now && (t.place == 0 || at < t.at) {
		c.timers.set(t, at)
	}
	return at <= c.now
}

// backoff spaces out attempts that keep failing. The zero value allows one now.
type backoff struct {
	delay time.Duration
	until time.Duration
}

func (b *backoff) fail(now, limit time.Duration) {
	b.delay = min(max(2*b.delay, firstRetry), limit)
	b.until = now + b.delay
}

// damper paces returns to "listening", so that flapping causes no storm of
// reports. It never delays "not-listening".
type damper struct{ drained time.Duration }

// admit reports whether a return may happen now, and counts it if so.
func (c *Core) admit(d *damper, t *timer) bool {
	if !c.reached(d.drained-(flapBurst-1)*c.settings.FlapInterval, t) {
		return false
	}
	d.drained = max(d.drained, c.now) + c.settings.FlapInterval
	return true
}
