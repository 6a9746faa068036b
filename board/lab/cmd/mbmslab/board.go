package main

import (
	"context"
	"flag"
	"os"

	"mbmsd/board/lab/internal/armboard"
	"mbmsd/board/lab/internal/pack"
)

func boardCommand(flags *flag.FlagSet) func(context.Context) error {
	arches := archFlag(flags, pack.ARM64, pack.ARMv7)
	return func(ctx context.Context) error {
		if armboard.OnBoard() {
			return armboard.Try(ctx)
		}
		source, err := pack.Locate(ctx, "")
		if err != nil {
			return err
		}
		return armboard.Run(ctx, pack.Options{Source: source, Arches: *arches, Lab: commandLine(), Out: os.Stdout})
	}
}
