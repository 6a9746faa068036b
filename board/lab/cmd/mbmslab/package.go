package main

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"strings"

	"mbmsd/board/lab/internal/manual"
	"mbmsd/board/lab/internal/pack"
)

func packageCommand(flags *flag.FlagSet) func(context.Context) error {
	version := flags.String("version", "", "the packages' `VERSION`; from git if left out")
	dir := flags.String("dir", "", "`DIR` for the results; the checkout's dist if left out")
	arches := archFlag(flags, pack.ARMv7, pack.ARM64, pack.AMD64)
	return func(ctx context.Context) error {
		source, err := pack.Locate(ctx, *version)
		if err != nil {
			return err
		}
		if *dir == "" {
			*dir = filepath.Join(source.Root, "dist")
		}
		return pack.Build(ctx, pack.Options{Source: source, Arches: *arches, Dir: *dir, Lab: commandLine(), Out: os.Stdout})
	}
}

func archFlag(flags *flag.FlagSet, all ...pack.Arch) *[]pack.Arch {
	choices := map[string][]pack.Arch{"all": all}
	for _, arch := range all {
		choices[arch.Name] = []pack.Arch{arch}
	}
	return choice(flags, "arch", "all", "`NAME` of the processor", choices)
}

// documented is subcommands, set late because that table leads back to here.
var documented []subcommand

func init() { documented = subcommands }

// commandLine describes mbmslab for its manual page and shell completion.
func commandLine() manual.Program {
	p := manual.Program{Name: "mbmslab"}
	for _, c := range documented {
		var list strings.Builder
		flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
		flags.SetOutput(&list)
		c.prepare(flags)
		flags.PrintDefaults()
		command := manual.Command{Name: c.name, Summary: c.summary, Flags: manual.Flags(list.String())}
		if c.operand != "" {
			command.Args = "[" + c.operand + "]"
		}
		p.Commands = append(p.Commands, command)
	}
	return p
}
