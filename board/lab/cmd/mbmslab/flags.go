package main

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"

	"mbmsd/agent/mcptt"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/script"
)

// parsed declares a flag whose value is checked as it is read. An empty default
// leaves the zero value.
func parsed[T any](flags *flag.FlagSet, name, fallback, usage string, parse func(string) (T, error)) *T {
	value := new(T)
	set := func(text string) (err error) {
		*value, err = parse(text)
		return err
	}
	if fallback != "" {
		_ = set(fallback) // our own
		usage += " (default " + fallback + ")"
	}
	flags.Func(name, usage, set)
	return value
}

func choice[T any](flags *flag.FlagSet, name, fallback, usage string, values map[string]T) *T {
	names := strings.Join(slices.Sorted(maps.Keys(values)), ", ")
	return parsed(flags, name, fallback, usage+": "+names, func(text string) (T, error) {
		value, known := values[text]
		if !known {
			return value, fmt.Errorf("want one of %s", names)
		}
		return value, nil
	})
}

func uriFlag(flags *flag.FlagSet, name string, fallback mcptt.URI, usage string) *mcptt.URI {
	return parsed(flags, name, string(fallback), usage, mcptt.ParseURI)
}

func addressFlag(flags *flag.FlagSet, name, fallback, usage string) *netip.AddrPort {
	return parsed(flags, name, fallback, usage, netip.ParseAddrPort)
}

func modemFlag(flags *flag.FlagSet) *string {
	usage := "`NAME` of the driver to emulate a modem for: " + strings.Join(device.Drivers(), ", ")
	return parsed(flags, "modem", device.DefaultDriver, usage, func(name string) (string, error) { return name, device.CheckDriver(name) })
}

// obey runs the scenario file named by the operand, or else the commands typed.
func obey(ctx context.Context, flags *flag.FlagSet, language *script.Language) error {
	if flags.NArg() == 0 {
		fmt.Println("Type commands; help lists them.")
		return language.Interact(ctx, os.Stdin, os.Stderr)
	}
	scenario, err := os.ReadFile(flags.Arg(0))
	if err != nil {
		return err
	}
	play, err := language.Load(flags.Arg(0), scenario)
	if err != nil {
		return err
	}
	return play(ctx)
}
