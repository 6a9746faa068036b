package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"

	"mbmsd/board/lab/internal/bench"
)

func benchCommand(flags *flag.FlagSet) func(context.Context) error {
	o := bench.Full()
	flags.Func("only", fmt.Sprint("run this `ROW`, and others so named: ", bench.Rows()), func(name string) error {
		if o.Rows = append(o.Rows, bench.Row(name)); !slices.Contains(bench.Rows(), bench.Row(name)) {
			return fmt.Errorf("want one of %v", bench.Rows())
		}
		return nil
	})
	flags.IntVar(&o.Rounds, "rounds", o.Rounds, "rounds, each with fresh processes")
	flags.IntVar(&o.Events, "events", o.Events, "suspension notices, and new Maps, in a round")
	flags.DurationVar(&o.Slice, "slice", o.Slice, "length of one relay's turn")
	flags.DurationVar(&o.Idle, "idle", o.Idle, "how long to count wake-ups")
	flags.StringVar(&o.Mbmsd, "mbmsd", "", "`PATH` of the daemon; found or built if left out")
	return func(ctx context.Context) error {
		if o.Rounds < 1 || o.Events < 1 || o.Slice <= 0 || o.Idle <= 0 {
			fmt.Fprintln(os.Stderr, "mbmslab: --rounds, --events, --slice and --idle must be above zero")
			return badUsage
		}
		return isolated(ctx, o.Mbmsd, func(mbmsd string, isolated bool) error {
			if o.Mbmsd = mbmsd; !isolated {
				return errors.New("the bench needs user and network namespaces, for its TUN link")
			}
			table, err := bench.Run(ctx, o, os.Stdout)
			if err != nil {
				return err
			}
			if fmt.Print("\n", table); !table.Met() {
				return exitStatus(1)
			}
			return nil
		})
	}
}
