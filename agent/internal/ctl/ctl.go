// Package ctl is the mbmsctl command. Each subcommand is a file and a row of
// the commands table, from which dispatch and help both follow.
package ctl

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/version"
)

// commands lists the subcommands in the order that help shows them.
func commands() []command {
	return []command{
		statusCommand,
		monitorCommand,
		waitCommand,
		metricsCommand,
		probeCommand,
		doctorCommand,
		joinCommand,
		leaveCommand,
		notifyCommand,
		versionCommand,
		helpCommand(),
	}
}

type command struct {
	name    string
	args    string   // the positional arguments, as help shows them; empty if it takes none
	words   []string // what the first of them may be, if that is a fixed set
	summary string   // one line
	details string
	// setup declares the command's flags, and gives what to run once they are parsed.
	setup func(*flag.FlagSet) runner
}

type runner func(ctx context.Context, e *env, args []string) error

// flagless is the setup of a command without flags of its own.
func flagless(run runner) func(*flag.FlagSet) runner {
	return func(*flag.FlagSet) runner { return run }
}

// env is what every command has to work with.
type env struct {
	socket         string
	stdout, stderr io.Writer
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

const (
	exitOK = iota
	exitFailure
	exitUsage
)

// Main runs mbmsctl with the arguments after the program's name, and gives its
// exit code. The end of the context interrupts it.
func Main(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	e := &env{socket: api.DefaultSocket, stdout: stdout, stderr: stderr}
	helpLine := "mbmsctl help"
	cmd, args, err := e.choose(args)
	if err == nil {
		helpLine += " " + cmd.name
		err = e.run(ctx, cmd, args)
	}
	if err == nil {
		return exitOK
	}
	e.warn(err)
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(stderr, "Try '%s'.\n", helpLine)
		return exitUsage
	}
	return exitFailure
}

func (e *env) warn(err error) { fmt.Fprintln(e.stderr, "mbmsctl:", printable(err.Error())) }

// flags gives a set with the flags that all commands take.
func (e *env) flags() *flag.FlagSet {
	flags := flag.NewFlagSet("mbmsctl", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&e.socket, "socket", e.socket, "the daemon's socket is at `PATH`")
	return flags
}

// choose reads as far as the command's name.
func (e *env) choose(args []string) (cmd command, rest []string, err error) {
	flags := e.flags()
	wantsVersion := flags.Bool("version", false, "")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return helpCommand(), nil, nil
	case err != nil:
		return cmd, nil, usageError{err}
	case *wantsVersion:
		return versionCommand, nil, nil
	case flags.NArg() == 0:
		return cmd, nil, usagef("name a command, such as status")
	}
	cmd, err = findCommand(flags.Arg(0))
	return cmd, flags.Args()[1:], err
}

func findCommand(name string) (command, error) {
	all := commands()
	if i := slices.IndexFunc(all, func(c command) bool { return c.name == name }); i >= 0 {
		return all[i], nil
	}
	return command{}, usagef("there is no command %q", name)
}

func (e *env) run(ctx context.Context, cmd command, args []string) error {
	flags := e.flags()
	run := cmd.setup(flags)
	args, err := parseInterleaved(flags, args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return e.print(commandHelp(cmd))
	case err != nil:
		return usageError{err}
	case cmd.args == "" && len(args) > 0:
		return usagef("%s takes no argument, but got %q", cmd.name, args[0])
	case cmd.words != nil && len(args) > 0 && !slices.Contains(cmd.words, args[0]):
		return usagef("%s %q: want %s", cmd.name, args[0], either(cmd.words))
	}
	return run(ctx, e, args)
}

// parseInterleaved takes flags on either side of the positional arguments, up to a "--".
func parseInterleaved(flags *flag.FlagSet, args []string) (positional []string, _ error) {
	var literal []string
	if i := slices.Index(args, "--"); i >= 0 {
		args, literal = args[:i], args[i+1:]
	}
	for {
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
		if flags.NArg() == 0 {
			return append(positional, literal...), nil
		}
		positional, args = append(positional, flags.Arg(0)), flags.Args()[1:]
	}
}

// parseEach parses arguments of one kind.
func parseEach[T any](args []string, parse func(string) (T, error)) (values []T, _ error) {
	for _, arg := range args {
		value, err := parse(arg)
		if err != nil {
			return nil, usageError{err}
		}
		values = append(values, value)
	}
	return values, nil
}

var versionCommand = command{
	name:    "version",
	summary: "Print the version of mbmsctl",
	details: "The daemon's version is on the first line of 'mbmsctl status'.",
	setup: flagless(func(_ context.Context, e *env, _ []string) error {
		return e.print(page{plain("mbmsctl " + version.String())})
	}),
}
