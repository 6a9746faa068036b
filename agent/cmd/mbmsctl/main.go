// Mbmsctl shows and changes what mbmsd is doing.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"mbmsd/agent/internal/ctl"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop) // a second signal ends a command that is stuck on its output
	os.Exit(ctl.Main(ctx, os.Args[1:], os.Stdout, os.Stderr))
}
