package endure

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem"
)

const (
	soakBearers = 8
	soakCalls   = 32
	soakHear    = 25 // packets of one call between two rounds
	leastRounds = 4
)

// Soak keeps 32 calls talking for a time. Meanwhile, round after round, a call
// comes and goes, a bearer is suspended, keys change and the daemon reloads.
func Soak(ctx context.Context, o rig.Options, length time.Duration) (trend Trend, err error) {
	o.Bearers, o.Calls = soakBearers, soakCalls
	err = withRig(ctx, o, func(r *rig.Rig) error {
		calls := r.Calls
		for end := time.Now().Add(length); len(trend) < leastRounds || time.Now().Before(end); {
			call := calls[len(trend)%len(calls)]
			err := inTurn(
				func() error { return passingCall(ctx, r) },
				func() error { return suspension(ctx, r, call) },
				func() error { return newKeys(ctx, r, call) },
				func() error { return r.Process.Signal(syscall.SIGHUP) },
				func() error { return r.Hear(ctx, call, soakHear) },
				func() error { return awaitAll(ctx, r, calls) },
				func() error { return trend.sample(ctx, r) },
			)
			if err != nil {
				return fmt.Errorf("round %d: %w", len(trend)+1, err)
			}
		}
		for _, c := range r.Calls {
			if tally := c.Tally(); tally.Doubled > 0 || r.Sink.Strange() > 0 {
				return fmt.Errorf("%s: %d packets doubled, and %d altered in all", c.Session.Group, tally.Doubled, r.Sink.Strange())
			}
		}
		return nil
	})
	return trend, err
}

// passingCall has a call client connect, hear a new group, and hang up.
func passingCall(ctx context.Context, r *rig.Rig) error {
	call, err := r.AddCall()
	if err != nil {
		return err
	}
	defer call.Release()
	client, err := api.Dial(ctx, r.Socket())
	if err != nil {
		return err
	}
	defer client.Close()
	if err := client.Join(ctx, call.Session); err != nil {
		return err
	}
	call.Talk()
	return r.AwaitPath(ctx, call, api.Broadcast)
}

// suspension gives notice of a call's bearer, suspends it and brings it back.
func suspension(ctx context.Context, r *rig.Rig, call *rig.Call) error {
	tmgi := call.Spec().TMGI
	if err := r.AwaitPath(ctx, call, api.Broadcast); err != nil {
		return err
	}
	r.Modem.Radio.Notify(modem.Suspending, tmgi)
	if err := r.AwaitPath(ctx, call, api.Unicast); err != nil {
		return err
	}
	setOnAir(r, tmgi, false)
	if err := r.Await(ctx, "a not-listening report", func() bool { return !r.View().Listening[tmgi] }); err != nil {
		return err
	}
	setOnAir(r, tmgi, true)
	return r.AwaitPath(ctx, call, api.Broadcast)
}

func newKeys(ctx context.Context, r *rig.Rig, call *rig.Call) error {
	return inTurn(
		r.Server.Rekey,
		func() error { return r.Announce(ctx) },
		func() error { return r.Server.DownloadMuSiK(ctx, call.Session.Group) },
	)
}
