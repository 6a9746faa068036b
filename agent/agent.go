// Package agent is the daemon: one loop that feeds events to the core and starts
// its actions, and the edges around that loop.
//
// The loop never waits for anything. What is slow (cryptography, the disk, SIP
// transactions, the modem) runs on other goroutines, and voice does not pass
// through it at all.
package agent

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/logging"
	"mbmsd/agent/internal/relay"
	"mbmsd/agent/internal/sip"
	"mbmsd/agent/internal/store"
	"mbmsd/agent/internal/version"
	"mbmsd/agent/keys"
	"mbmsd/agent/trace"
)

// daemon connects the parts. Run's goroutine starts, reconfigures and stops them.
type daemon struct {
	log      *logging.Log
	config   atomic.Pointer[config.Config]
	user     atomic.Pointer[envelope.User]
	ring     atomic.Pointer[keys.Ring] // nil without usable keys
	warnings warnings
	trace    trace.Recorder
	refused  atomic.Uint64 // messages
	started  chan struct{} // closed once every edge exists

	loop     *loop
	relay    *relay.Relay
	api      *apiserver.Server
	saver    *saver
	sessions *sessions

	userAgent atomic.Pointer[sip.Agent] // nil in attached mode
	stopModem func()

	retrySessions <-chan time.Time
}

// Check reads a configuration and the files that it names, and changes nothing.
func Check(path string) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	return c.CheckFiles()
}

// Run is the daemon. It reads the configuration again for each value on reload,
// and returns after ctx ends, once it has told the server that it stops listening.
func Run(ctx context.Context, path string, reload <-chan os.Signal) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	d := &daemon{log: logging.New(os.Stderr, stderrIsJournal()), started: make(chan struct{})}
	defer d.log.Close()
	d.log.Level.Set(c.LogLevel)
	d.warnings.log = d.log.Logger
	d.config.Store(c)
	d.user.Store(&c.User)
	d.loop = newLoop(core.New(c.Core), d.log.Logger)

	defer d.stop()
	if err := d.start(c); err != nil {
		return err
	}
	close(d.started)
	d.log.Info("started", "version", version.String(), "user", c.User.MCPTTID)
	for notifyReady(); ; {
		select {
		case <-ctx.Done():
			notifyStopping()
			d.log.Info("stopping")
			d.loop.retract()
			return nil
		case <-reload:
			notifyReloading()
			d.reload(path)
			notifyReady()
		case <-d.retrySessions:
			d.setStandingSessions()
		}
	}
}

func (d *daemon) start(c *config.Config) (err error) {
	if c.SIP == nil {
		d.loop.post(attachment(false))
	}
	// The socket comes first: it is what keeps a second daemon off our state.
	options := apiserver.Options{Socket: c.Socket, Group: c.Group, AttachedMode: c.SIP == nil, Version: version.String(), Logger: d.log.Logger}
	if d.api, err = apiserver.Listen(options, backend{d}); err != nil {
		return err
	}
	if err := os.MkdirAll(c.StateDir, 0o700); err != nil {
		d.warnings.set(aboutSaving, fmt.Errorf("make the state folder: %w", err))
	}
	d.setTrace(c)
	d.relay, err = relay.New(relay.Options{
		User: c.User.MCPTTID, StateDir: c.StateDir, AllowClearBearerAnnouncement: c.AllowClearBearerAnnouncement, Logger: d.log.Logger,
		Trace: d.trace.Subchannel,
	}, d.loop.fromRelay)
	if err != nil {
		return err
	}
	state := store.New(c.StateDir, c.User.MCPTTID)
	d.saver = newSaver(state, d.loop, &d.warnings)
	d.sessions = &sessions{relay: d.relay, loop: d.loop}
	d.loop.start(edges{relay: d.relay, publish: d.api.Publish, saver: d.saver, carrier: d})

	stored, err := state.Load()
	d.warnings.set(aboutLoading, err)
	d.loop.post(core.Restored{Stored: stored})
	d.loop.post(c.Provisioned(time.Now()))
	d.saver.start()
	d.loadKeys(c)
	d.setStandingSessions()
	if err := d.startSignalling(c); err != nil {
		return err
	}
	if err := d.startTap(c.Tap); err != nil {
		return err
	}
	return d.startModem(c)
}

// inBackground runs an edge until stop, which waits for it to return.
func inBackground(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// stop ends whatever start got as far as making.
func (d *daemon) stop() {
	defer d.stopTrace()
	if d.api != nil {
		_ = d.api.Close()
	}
	d.stopSignalling()
	d.stopTap()
	if d.stopModem != nil {
		d.stopModem()
	}
	if d.relay != nil {
		d.saver.stop()
		d.loop.stop()
		d.relay.Close()
	}
}
