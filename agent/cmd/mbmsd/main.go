// Command mbmsd receives MCPTT group calls over MBMS, and keeps the server told
// whether it can.
package main

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"mbmsd/agent"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/relay"
	"mbmsd/agent/internal/version"
)

func main() {
	path := flag.String("config", config.DefaultPath, "read the configuration from `FILE`")
	check := flag.Bool("check", false, "check the configuration and the files that it names, then exit")
	cleanUp := flag.String("clean-up", "", "remove the routes of a killed daemon whose state is in `DIR`, then exit")
	showVersion := flag.Bool("version", false, "print the version, then exit")
	flag.Parse()

	var err error
	switch {
	case flag.NArg() > 0:
		fmt.Fprintf(os.Stderr, "mbmsd: unexpected argument %q\n", flag.Arg(0))
		flag.Usage()
		os.Exit(2)
	case *showVersion:
		fmt.Println("mbmsd", version.String())
	case *cleanUp != "":
		relay.CleanUp(*cleanUp, slog.Default())
	case *check:
		if err = agent.Check(*path); err == nil {
			fmt.Println(*path + ": ok")
		}
	default:
		err = run(*path)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "mbmsd:", err)
		os.Exit(1)
	}
}

// processors is the same on any number of cores. Dense voice holds one and
// cryptography may hold another; a third keeps the loop prompt, and more only cost memory.
const processors = 3

func run(path string) error {
	runtime.GOMAXPROCS(processors)
	paceCollector()
	unmapCode()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // a closed log must not end a call
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	return agent.Run(ctx, path, reload)
}
