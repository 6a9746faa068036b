// Package bench measures the real daemon beside a bare C loop and socat, and
// holds the figures against their targets. docs/performance.md has the method.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"time"

	"mbmsd/board/lab/internal/wait"
)

// slicesPerRound is how often the relays take turns on one stage.
const slicesPerRound = 3

// Options size a run.
type Options struct {
	Mbmsd  string
	Rows   []Row         // all if empty
	Calls  int           // of the usual load
	Rounds int           // each with fresh processes
	Slice  time.Duration // one relay's turn under the load
	Events int           // of each kind, in a round
	Idle   time.Duration // how long wake-ups are counted
}

// Full is the run that the targets are stated for. Its idle time spans the
// collection that Go forces every two minutes.
func Full() Options {
	return Options{Calls: 32, Rounds: 3, Slice: time.Second, Events: 100, Idle: 2 * time.Minute}
}

type bench struct {
	options Options
	loop    string // the compiled baseline
	figures figures
}

// Run measures, and tells progress of each round. The process must have a
// network namespace of its own, and access to /dev/net/tun.
func Run(ctx context.Context, o Options, progress io.Writer) (Table, error) {
	// A generator keeps its processor while it naps, and there may be two.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 2))
	dir, err := os.MkdirTemp("", "mbmslab")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	b := &bench{options: o, figures: figures{}}
	if b.wants(CPU, Latency, Rate) {
		if b.loop, err = compileLoop(ctx, dir); err != nil {
			return nil, err
		}
	}
	for round := 1; round <= o.Rounds && b.wants(CPU, Allocations, Latency, Rate, Suspension, Map, Memory, Scale); round++ {
		fmt.Fprintf(progress, "Round %d of %d.\n", round, o.Rounds)
		err = b.onStage(ctx, mbmsd, o.Calls, func(s *stage) error { return s.usualLoad(ctx, round) })
		if err == nil && b.wants(Scale) {
			err = b.onStage(ctx, tenfold, 10*o.Calls, func(s *stage) error { return s.underLoad(ctx, round) })
		}
		if err != nil {
			return nil, err
		}
	}
	if b.wants(WakeUps) {
		fmt.Fprintf(progress, "Idling for %v.\n", o.Idle)
		if err := b.onStage(ctx, mbmsd, 0, func(s *stage) error { return s.idle(ctx) }); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(b.figures.table(), func(l Line) bool { return !b.wants(l.Row) }), nil
}

func (b *bench) wants(rows ...Row) bool {
	return len(b.options.Rows) == 0 || slices.ContainsFunc(rows, func(r Row) bool { return slices.Contains(b.options.Rows, r) })
}

func (s *stage) usualLoad(ctx context.Context, round int) (err error) {
	if s.wants(CPU, Latency, Rate) {
		err = s.startBaselines(ctx, s.loop)
	}
	if err == nil {
		err = s.underLoad(ctx, round)
	}
	if err == nil && s.wants(Allocations) {
		err = s.allocations(ctx)
	}
	if err == nil && s.wants(Rate) {
		err = s.inTurns(ctx, round, s.capacity)
	}
	return err
}

// underLoad takes the measurements that are made at either load.
func (s *stage) underLoad(ctx context.Context, round int) (err error) {
	for n := 0; n < slicesPerRound && err == nil && s.wants(CPU, Latency, Memory, Scale); n++ {
		err = s.inTurns(ctx, round*slicesPerRound+n, s.steady)
	}
	if err == nil && s.wants(Suspension, Map, Memory, Scale) {
		err = s.events(ctx)
	}
	if err != nil {
		return err
	}
	usage, err := s.rig.Process.Usage()
	f := s.figures.of(s.relays[0].name)
	f.peak = append(f.peak, float64(usage.Peak))
	return err
}

// inTurns measures each relay once. Which goes first depends on the turn.
func (s *stage) inTurns(ctx context.Context, turn int, measure func(context.Context, relay) error) error {
	for i := range s.relays {
		if err := measure(ctx, s.relays[(turn+i)%len(s.relays)]); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) idle(ctx context.Context) error {
	errSettle := wait.Sleep(ctx, s.options.Idle/12) // until start-up has died away
	before, errBefore := s.rig.Process.Usage()
	errIdle := wait.Sleep(ctx, s.options.Idle)
	after, errAfter := s.rig.Process.Usage()
	s.figures.of(mbmsd).wakeUps = series{float64(after.Switches-before.Switches) / s.options.Idle.Minutes()}
	return errors.Join(errSettle, errBefore, errIdle, errAfter)
}
