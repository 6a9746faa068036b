package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"time"

	"mbmsd/board/lab/internal/endure"
	"mbmsd/board/lab/internal/rig"
)

func endureCommand(flags *flag.FlagSet) func(context.Context) error {
	var o rig.Options
	driver := modemFlag(flags)
	only := choice(flags, "only", "", "the one `PART` to run", map[string]string{"kills": "kills", "replugs": "replugs", "switches": "switches", "soak": "soak"})
	kills := flags.Uint("kills", 200, "how often to kill the daemon")
	replugs := flags.Uint("replugs", 500, "how often to replug the modem")
	switches := flags.Uint("switches", 100, "how often to switch between unicast and broadcast")
	soak := flags.Duration("soak", 20*time.Minute, "how long to soak")
	seed := flags.Uint64("seed", 1, "seed of the moments, choices and losses")
	flags.StringVar(&o.Mbmsd, "mbmsd", "", "`PATH` of the daemon; found or built if left out")
	return func(ctx context.Context) error {
		random := func() *rand.Rand { return rand.New(rand.NewPCG(*seed, 0)) }
		parts := []endurance{
			{"kills", func() (fmt.Stringer, error) { return endure.Kills(ctx, o, int(*kills), random()) }},
			{"replugs", func() (fmt.Stringer, error) { return flat(endure.Replugs(ctx, o, int(*replugs))) }},
			{"switches", func() (fmt.Stringer, error) { return endure.Switches(ctx, o, int(*switches), random()) }},
			{"soak", func() (fmt.Stringer, error) { return flat(endure.Soak(ctx, o, *soak)) }},
		}
		return isolated(ctx, o.Mbmsd, func(mbmsd string, isolated bool) (err error) {
			o.Mbmsd, o.Isolated, o.Modem = mbmsd, isolated, *driver
			fmt.Printf("Modem: emulated, %s.\n\n", o.Modem)
			for _, part := range parts {
				if ctx.Err() == nil && cmp.Or(*only, part.name) == part.name && !part.passes() {
					err = exitStatus(1)
				}
			}
			return cmp.Or(err, ctx.Err())
		})
	}
}

// endurance is one part of the endure command.
type endurance struct {
	name string
	run  func() (fmt.Stringer, error)
}

func (e endurance) passes() bool {
	began := time.Now()
	outcome, err := e.run()
	took := time.Since(began).Round(time.Second)
	if err != nil {
		fmt.Printf("%s: FAILED after %v: %v\n%v\n", e.name, took, outcome, err)
	} else {
		fmt.Printf("%s: passed in %v: %v\n", e.name, took, outcome)
	}
	return err == nil
}

func flat(trend endure.Trend, err error) (endure.Trend, error) {
	return trend, cmp.Or(err, trend.Check())
}
