package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"syscall"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/keys"
	"mbmsd/board"
	"mbmsd/hal/netif"
	"mbmsd/hal/serial"
	"mbmsd/modem"
	"mbmsd/modem/tap"
)

// answerTimeout bounds each question to the daemon.
const answerTimeout = 5 * time.Second

// Facts is what Gather found. A part that was not looked at is zero.
type Facts struct {
	ConfigPath string
	Config     *config.Config // nil if the file could not be used
	ConfigErr  error          // of the file, or of one that it names

	Socket    string
	Daemon    *Daemon // nil unless it answered
	DaemonErr error   // nil also if none is running

	// Without a daemon:
	Probe  *board.Finding // the most promising port; its Err also tells if there is none
	Keys   *api.KeyStatus // nil without [security]
	Tap    *tap.Status    // nil without [modem.tap]
	Window time.Duration  // for which packets were counted, or the tap was heard

	Kernel Kernel
}

// Daemon is a running daemon, at both ends of the window.
type Daemon struct {
	Before  api.Status
	Status  api.Status
	Holders []serial.Holder // of its modem's port
}

// Kernel is what it shows of the modem's link.
type Kernel struct {
	Link           netif.Link
	Groups, Routes []netip.Addr
	Filter         netif.Filter
	Drops          uint64 // by rp_filter within the window, on all links
	Err            error
}

// Options say where to look.
type Options struct {
	// Config is the configuration's path. If empty it is the daemon's, or else the default.
	Config string
	// Socket is the daemon's. If empty it is the configuration's, or else the default.
	Socket string
	Window time.Duration
}

// Gather changes nothing. It opens the modem's port only if no daemon is running.
func Gather(ctx context.Context, o Options) Facts {
	f := Facts{Window: o.Window, Socket: cmp.Or(o.Socket, api.DefaultSocket)}
	if f.load(o.Config); f.Config != nil {
		f.Socket = cmp.Or(o.Socket, f.Config.Socket)
	}
	first, err := status(ctx, f.Socket)
	switch {
	case errors.Is(err, syscall.ENOENT), errors.Is(err, syscall.ECONNREFUSED):
		f.probe(ctx)
	case err != nil:
		f.DaemonErr = err
	default:
		f.load(cmp.Or(o.Config, first.Config))
		f.watch(ctx, first)
	}
	return f
}

func (f *Facts) load(path string) {
	f.ConfigPath = cmp.Or(path, config.DefaultPath)
	f.Config, f.ConfigErr = config.Load(f.ConfigPath)
}

func status(ctx context.Context, socket string) (api.Status, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, answerTimeout, errors.New("no answer in "+answerTimeout.String()))
	defer cancel()
	client, err := api.Dial(ctx, socket)
	if err != nil {
		return api.Status{}, err
	}
	defer client.Close()
	return client.Status(ctx)
}

func (f *Facts) watch(ctx context.Context, first api.Status) {
	dropsBefore, errBefore := netif.ReversePathDrops()
	select {
	case <-time.After(f.Window):
	case <-ctx.Done():
	}
	drops, errAfter := netif.ReversePathDrops()
	f.Kernel = inspect(first.Link.Name)
	f.Kernel.Drops, f.Kernel.Err = drops-dropsBefore, cmp.Or(f.Kernel.Err, errBefore, errAfter)

	last, err := status(ctx, f.Socket)
	if f.DaemonErr = err; err == nil {
		f.Daemon = &Daemon{Before: first, Status: last, Holders: serial.Holders(last.Modem.Device)}
	}
}

func inspect(name string) (k Kernel) {
	if name == "" {
		return Kernel{Err: netif.ErrNoLink}
	}
	if k.Link, k.Err = netif.Find(name); k.Err != nil {
		return k
	}
	var errs [3]error
	k.Groups, errs[0] = k.Link.Groups()
	k.Routes, errs[1] = k.Link.Routes()
	k.Filter, errs[2] = k.Link.Filter()
	k.Err = cmp.Or(errs[:]...)
	return k
}

func (f *Facts) probe(ctx context.Context) {
	c := cmp.Or(f.Config, &config.Config{})
	report, err := ProbeModem(ctx, c.Modem, nil)
	best, _ := report.Best()
	if len(report.Findings) == 0 {
		best.Err = err
	}
	f.Probe, f.Kernel = &best, inspect(cmp.Or(c.Modem.Interface, best.Info.Interface, best.Port.Link))
	if c.Keys != nil {
		f.Keys = keyStatus(*c.Keys)
	}
	if c.Tap != nil {
		f.Tap = ProbeTap(ctx, *c.Tap, f.Window)
	}
	f.ConfigErr = cmp.Or(f.ConfigErr, (&config.Config{SIP: c.SIP}).CheckFiles())
}

func keyStatus(settings keys.Settings) *api.KeyStatus {
	ring, err := keys.Load(settings)
	if err != nil {
		return &api.KeyStatus{Reason: err.Error()}
	}
	s := ring.Status(time.Now())
	return &api.KeyStatus{Usable: s.Usable, Reason: s.Reason, KeySets: s.KeySets, ValidUntil: &s.ValidUntil}
}

// ProbeModem is board.Probe for a program that is not the daemon, and so leaves
// the daemon's record of QMI client ids alone.
func ProbeModem(ctx context.Context, s board.Settings, tracer modem.Tracer) (board.Report, error) {
	s.QMI.StateDir, s.AT.Trace, s.QMI.Trace = "", tracer, tracer
	return board.Probe(ctx, s)
}

// ProbeTap listens to a tap that no daemon has. A failure is its status's Reason.
func ProbeTap(ctx context.Context, c tap.Config, listen time.Duration) *tap.Status {
	seen, _ := tap.Probe(ctx, c, listen)
	return &seen
}
