// Command mbmslab is a bench for mbmsd: an MCPTT server, emulated modems and a
// broadcast link. See docs/lab.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

// subcommand declares its flags on a FlagSet, and gives what to run once they are parsed.
type subcommand struct {
	name    string
	operand string // its one optional operand, if any
	summary string
	prepare func(*flag.FlagSet) func(context.Context) error
}

var subcommands = []subcommand{
	{"demo", "SCENARIO", "run the real daemon through a group call, and count the packets", demoCommand},
	{"server", "SCENARIO", "run the participating function alone", serverCommand},
	{"modem", "SCENARIO", "run an emulated modem alone", modemCommand},
	{"kms", "", "write key files for the daemon and the server", kmsCommand},
	{"replay", "CAPTURE", "play a recorded modem to the real driver, and print its events", replayCommand},
	{"bench", "", "measure the real daemon beside a C loop and socat, against its targets", benchCommand},
	{"endure", "", "kill, replug, switch and soak the real daemon many times over", endureCommand},
	{"package", "", "build the Debian packages and tarballs from a checkout", packageCommand},
	{"board", "", "try the packages on an emulated ARM board with systemd", boardCommand},
}

// exitStatus ends the program without a word: the reason has been printed.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

const badUsage exitStatus = 2

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if status, silent := errors.AsType[exitStatus](err); silent {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "mbmslab:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if len(args) == 0 {
		listCommands(os.Stderr)
		return badUsage
	}
	for _, c := range subcommands {
		if c.name == args[0] {
			return c.run(ctx, args[1:])
		}
	}
	if args[0] == "help" || args[0] == "-h" || args[0] == "--help" {
		listCommands(os.Stdout)
		return nil
	}
	fmt.Fprintf(os.Stderr, "mbmslab: unknown command %q\n", args[0])
	listCommands(os.Stderr)
	return badUsage
}

func listCommands(out io.Writer) {
	fmt.Fprint(out, "Usage: mbmslab COMMAND [OPTIONS]\n\n")
	for _, c := range subcommands {
		fmt.Fprintf(out, "  %-8s %s\n", c.name, c.summary)
	}
	fmt.Fprintln(out, "\nmbmslab COMMAND --help lists a command's options.")
}

func (c subcommand) run(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("mbmslab "+c.name, flag.ExitOnError)
	synopsis, operands := flags.Name()+" [OPTIONS]", 0
	if c.operand != "" {
		synopsis, operands = synopsis+" ["+c.operand+"]", 1
	}
	flags.Usage = func() {
		fmt.Fprintf(flags.Output(), "Usage: %s\n  %s\n\n", synopsis, c.summary)
		flags.PrintDefaults()
	}
	action := c.prepare(flags)
	_ = flags.Parse(args) // it exits on an error
	if flags.NArg() > operands {
		fmt.Fprintf(os.Stderr, "mbmslab: unexpected %q: want %s\n", flags.Arg(operands), synopsis)
		return badUsage
	}
	return action(ctx)
}
