package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/demo"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/sandbox"
	"mbmsd/modem/tap"
)

func demoCommand(flags *flag.FlagSet) func(context.Context) error {
	var o rig.Options
	driver := modemFlag(flags)
	kind := choice(flags, "link", "", "`KIND` of broadcast link, if not the best that works",
		map[string]link.Kind{"tun": link.TUN, "veth": link.Veth, "loopback": link.Loopback})
	feed := choice(flags, "suspension", "modem", "`SOURCE` of the suspension notice (diag needs --modem qmi)",
		map[string]tap.Format{"modem": "", "diag": tap.Diag, "mac-lte": tap.MACLTE})
	inClear := flags.Bool("clear", false, "leave subchannel control unprotected")
	show := flags.Bool("print", false, "print the demo's own scenario, to start another from")
	flags.StringVar(&o.Mbmsd, "mbmsd", "", "`PATH` of the daemon; found or built if left out")
	flags.BoolVar(&o.IPv6, "ipv6", false, "broadcast to IPv6 groups")
	flags.BoolVar(&o.Attached, "attached", false, "carry SIP through the daemon's API, as a call client would")
	return func(ctx context.Context) (err error) {
		name, scenario := "demo", demo.Scenario
		if *show {
			_, err = os.Stdout.Write(scenario)
			return err
		}
		if flags.NArg() > 0 {
			name = flags.Arg(0)
			if scenario, err = os.ReadFile(name); err != nil {
				return err
			}
		}
		return isolated(ctx, o.Mbmsd, func(mbmsd string, isolated bool) error {
			o.Mbmsd, o.Isolated, o.Modem, o.Link, o.Protected = mbmsd, isolated, *driver, *kind, !*inClear
			o.Tap = *feed
			return demo.Run(ctx, o, name, scenario, os.Stdout)
		})
	}
}

// isolated calls run in a copy of this process that has namespaces of its own,
// or, where those are forbidden, in this one. The daemon is found beforehand,
// since building it may need the network.
func isolated(ctx context.Context, mbmsd string, run func(mbmsd string, isolated bool) error) error {
	if sandbox.Entered() {
		fmt.Println("Network: a namespace of the lab's own.")
		return run(os.Getenv(daemon.PathVariable), true)
	}
	dir, err := os.MkdirTemp("", "mbmslab")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if mbmsd, err = daemon.Find(ctx, mbmsd, dir); err != nil {
		return err
	}
	fmt.Printf("Daemon: %s.\n", mbmsd)
	status, err := sandbox.Run(ctx, daemon.PathVariable+"="+mbmsd)
	switch {
	case errors.Is(err, sandbox.ErrForbidden):
		fmt.Printf("Network: this host's loopback, as %v.\n", err)
		return run(mbmsd, false)
	case status != 0:
		return exitStatus(status)
	}
	return err
}
