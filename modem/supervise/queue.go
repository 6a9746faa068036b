package supervise

import (
	"context"
	"fmt"
	"slices"
	"time"

	"mbmsd/modem"
)

// MaxQueued is how many TMGIs may wait to be activated, and how many to be
// deactivated. One more takes the modem down, so that no request is lost unsaid.
const MaxQueued = 512

// A Deactivate or Watch that fails is repeated, since nobody is told of it.
const (
	maxAttempts = 4
	retryDelay  = time.Second
)

var errOverflow = fmt.Errorf("requests for more than %d TMGIs are waiting for the modem", MaxQueued)

type verb uint8

const (
	activate verb = iota
	deactivate
	watch
)

type request struct {
	verb             verb
	modem.Activation // only the TMGI for deactivate, nothing for watch
	failures         int
	notBefore        time.Time
}

func (r request) perform(ctx context.Context, driver modem.Driver, interest modem.Interest) error {
	switch r.verb {
	case activate:
		return driver.Activate(ctx, r.Activation)
	case deactivate:
		return driver.Deactivate(ctx, r.TMGI)
	default:
		return driver.Watch(ctx, interest)
	}
}

// queue holds at most one watch, and for each TMGI at most one deactivate
// followed by one activate.
type queue struct {
	waiting []request
	current *request // taken and being performed
}

func (q *queue) add(r request) error {
	switch r.verb {
	case deactivate:
		q.remove(q.index(activate, r.TMGI))
	case activate:
		// A retry that is put off would run after this request and undo it.
		if i := q.index(deactivate, r.TMGI); i >= 0 && q.waiting[i].failures > 0 {
			q.remove(i)
		}
	}
	switch i := q.index(r.verb, r.TMGI); {
	case i >= 0:
		q.waiting[i].Activation = r.Activation
	case q.count(r.verb) >= MaxQueued:
		return errOverflow
	default:
		q.waiting = append(q.waiting, r)
	}
	return nil
}

// take gives the first request that is due or, failing that, the time when one
// will be; the zero time if none waits.
func (q *queue) take(now time.Time) (*request, time.Time) {
	for i, r := range q.waiting {
		if !r.notBefore.After(now) {
			q.remove(i)
			q.current = &r
			return &r, time.Time{}
		}
	}
	if len(q.waiting) == 0 {
		return nil, time.Time{}
	}
	return nil, q.waiting[0].notBefore // only retries are left, and they fall due in order
}

// retry puts a failed request back, unless a newer one replaces it. It returns
// false if the request has failed too often.
func (q *queue) retry(r request, now time.Time) bool {
	if q.index(r.verb, r.TMGI) >= 0 || (r.verb == deactivate && q.index(activate, r.TMGI) >= 0) {
		return true
	}
	r.failures++
	r.notBefore = now.Add(retryDelay)
	return r.failures < maxAttempts && q.add(r) == nil
}

func (q *queue) deactivating(t modem.TMGI) bool {
	return q.index(deactivate, t) >= 0 || (q.current != nil && q.current.verb == deactivate && q.current.TMGI == t)
}

func (q *queue) index(v verb, t modem.TMGI) int {
	return slices.IndexFunc(q.waiting, func(r request) bool { return r.verb == v && r.TMGI == t })
}

func (q *queue) count(v verb) (n int) {
	for _, r := range q.waiting {
		if r.verb == v {
			n++
		}
	}
	return n
}

func (q *queue) remove(i int) {
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
}
