package api_test

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
)

// exampleDaemon runs the real API server, and plays a script once a client has made a call.
func exampleDaemon(script func(context.Context, *apitest.Daemon)) (socket string, stop func()) {
	dir, err := os.MkdirTemp("", "api")
	check(err)
	d, err := apitest.New(apiserver.Listen, apiserver.Options{Socket: filepath.Join(dir, "s"), AttachedMode: true})
	check(err)
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		for len(d.Calls()) == 0 && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		script(ctx, d)
	}()
	return d.Socket, func() {
		cancel()
		d.Close()
		os.RemoveAll(dir)
	}
}

// daemonWithACall moves the first session to broadcast, then ends it.
func daemonWithACall() (socket string, stop func()) {
	return exampleDaemon(func(ctx context.Context, d *apitest.Daemon) {
		for _, s := range d.Sessions() {
			d.Publish(api.Event{Kind: api.KindModem, State: "ready"})
			d.Publish(api.Event{Kind: api.KindSession, SessionID: s.SessionID, Group: s.Group, Path: api.Broadcast, UnicastNeeded: new(false), Reason: "mapped"})
			check(d.Leave(ctx, 0, s.SessionID))
		}
	})
}

func daemonWithAReport() (socket string, stop func()) {
	return exampleDaemon(func(ctx context.Context, d *apitest.Daemon) {
		_, _ = d.Send(ctx, api.Message{RequestURI: "sip:pf@example.org"}) // the example checks its side
	})
}
