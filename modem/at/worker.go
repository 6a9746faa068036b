package at

import (
	"context"
	"slices"
	"time"

	"mbmsd/modem"
)

// minRoundGap spaces the polls that the modem's own lines call for, so that a
// chatty modem cannot keep the worker spinning.
const minRoundGap = 100 * time.Millisecond

// schedule is the worker's place in the cycle of polls.
type schedule struct {
	round       []poll    // what is left of the current round
	last        time.Time // when the latest round began
	justStarted bool      // the latest job was an activation
}

// work sends commands until ctx ends. With nothing to do it holds no timer.
func (d *driver) work(ctx context.Context) {
	plan := schedule{last: time.Now().Add(-minRoundGap)}
	for ctx.Err() == nil {
		d.releaseAll(ctx)
		job, due := d.nextJob(&plan, time.Now())
		if job != nil {
			job(ctx)
			continue
		}
		var alarm <-chan time.Time
		if !due.IsZero() {
			alarm = time.After(time.Until(due))
		}
		select {
		case <-alarm:
		case <-d.wake:
		case <-ctx.Done():
		}
	}
}

// nextJob gives something to do, or else when to look again; zero for never.
// Activations and the polls of a round take turns, so that neither starves.
func (d *driver) nextJob(plan *schedule, now time.Time) (job func(context.Context), due time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	t := &d.tracker
	due = t.expire(now, d.config.ActivationTimeout)
	if len(t.releases) > 0 {
		return nil, now // a stop must not follow the next start of the same TMGI
	}
	if len(plan.round) == 0 {
		next := d.nextRound(plan.last)
		if due = earliest(due, next); !next.IsZero() && !now.Before(next) {
			plan.round, plan.last, t.stale = d.polls(), now, false
		}
	}
	if b := t.nextQueued(); b != nil && (len(plan.round) == 0 || !plan.justStarted) {
		plan.justStarted = true
		b.phase, b.deadline = starting, now.Add(d.config.ActivationTimeout)
		return func(ctx context.Context) { d.start(ctx, b.Activation) }, due
	}
	if len(plan.round) > 0 {
		job, plan.round, plan.justStarted = plan.round[0], plan.round[1:], false
	}
	return job, due
}

func (d *driver) nextRound(last time.Time) time.Time {
	switch {
	case d.tracker.stale:
		return last.Add(min(minRoundGap, d.config.PollInterval))
	case d.watching:
		return last.Add(d.config.PollInterval)
	}
	return time.Time{}
}

func (d *driver) polls() []poll {
	return slices.Concat(d.dialect.polls(), []poll{d.query(askRegistration, nil), d.pollOperator, d.pollSIM})
}

func (d *driver) start(ctx context.Context, a modem.Activation) {
	err := d.dialect.start(ctx, a)
	d.update(func(t *tracker) {
		switch {
		case err == nil:
			t.stale = true // the outcome may go to another port
		case ctx.Err() != nil: // Close takes over
		case isUnanswered(err):
			t.lose(a.TMGI, err)
		default:
			t.refused(a.TMGI, err)
		}
	})
}

func (d *driver) releaseAll(ctx context.Context) {
	var releases []*release
	d.update(func(t *tracker) { releases, t.releases = t.releases, nil })
	for _, r := range releases {
		r.err = d.dialect.stop(ctx, r.tmgi)
		close(r.done)
	}
}
