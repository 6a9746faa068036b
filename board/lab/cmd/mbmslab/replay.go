package main

import (
	"context"
	"flag"
	"fmt"
	"os"

	"mbmsd/agent/trace"
	"mbmsd/board/lab/internal/replay"
)

func replayCommand(flags *flag.FlagSet) func(context.Context) error {
	realTime := flags.Bool("real-time", false, "keep the recording's pauses, so that the driver's longer timeouts run out")
	return func(ctx context.Context) error {
		if flags.NArg() == 0 {
			fmt.Fprintln(os.Stderr, "mbmslab: replay needs a capture, from [trace] or mbmsctl probe --capture")
			return badUsage
		}
		data, err := os.ReadFile(flags.Arg(0))
		if err != nil {
			return err
		}
		capture, err := trace.Parse(data)
		if err != nil {
			return fmt.Errorf("%s: %w", flags.Arg(0), err)
		}
		// Only events and departures go to the standard output, which can so be kept as a test's expectation.
		fmt.Fprintf(os.Stderr, "%s: %q\n", flags.Arg(0), capture.Comment)
		if capture.Cut {
			fmt.Fprintln(os.Stderr, "The file is cut short; playing what is whole.")
		}
		s, err := replay.Run(ctx, capture, replay.Options{
			RealTime:  *realTime,
			Event:     func(line string) { fmt.Println(line) },
			Departure: func(line string) { fmt.Println("DEPARTURE", line) },
		})
		fmt.Fprintf(os.Stderr, "Requests as recorded: %d, extra polls: %d, departures: %d. Records skipped: %d, lost in recording: %d.\n",
			s.Matched, s.Repeated, s.Departures, s.Skipped, s.Lost)
		if err == nil && s.Departures > 0 {
			return exitStatus(1)
		}
		return err
	}
}
