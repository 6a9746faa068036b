package ctl

import (
	"context"
	"flag"
	"slices"
	"strings"

	"mbmsd/agent/api"
)

// helpCommand is a function because it reads the table that lists it.
func helpCommand() command {
	return command{
		name:    "help",
		args:    "[COMMAND]",
		summary: "Describe mbmsctl or one of its commands",
		setup: flagless(func(_ context.Context, e *env, args []string) error {
			if len(args) == 0 {
				return e.print(overview())
			}
			cmd, err := findCommand(args[0])
			if err != nil {
				return err
			}
			return e.print(commandHelp(cmd))
		}),
	}
}

func overview() page {
	var list table
	for _, cmd := range commands() {
		list.add(span{cmd.name, bold}, span{text: cmd.summary})
	}
	return slices.Concat(
		page{plain("Usage: mbmsctl [--socket PATH] COMMAND [ARGUMENTS]"), nil,
			plain("Shows and changes what mbmsd, the MBMS daemon, is doing."), nil},
		list.lines().indented(),
		page{nil, plain("The socket is " + api.DefaultSocket + " by default."),
			plain("The exit code is 0 on success, 1 on failure and 2 for a wrong command line.")})
}

func commandHelp(cmd command) page {
	help := page{plain(strings.TrimSpace("Usage: mbmsctl " + cmd.name + " [FLAGS] " + cmd.args)), nil, plain(cmd.summary + "."), nil}
	if cmd.details != "" {
		for text := range strings.SplitSeq(cmd.details, "\n") {
			help = append(help, plain(text))
		}
		help = append(help, nil)
	}
	flags := (&env{}).flags()
	cmd.setup(flags)
	var list table
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		if value != "" && !slices.Contains([]string{"", "0", "0s"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		list.add(span{strings.TrimSpace("--" + f.Name + " " + value), bold}, span{text: usage})
	})
	return append(help, list.lines().indented()...)
}
