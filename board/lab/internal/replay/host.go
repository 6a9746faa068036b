package replay

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/agent/trace"
	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi"
	"mbmsd/modem/supervise"
)

// maxWaiting bounds the driver's requests that the player has yet to look at.
const maxWaiting = 1024

// host runs the real driver, under the real supervisor, on pseudo-terminals.
type host struct {
	dir string
	out *transcript

	requests chan request
	// opening holds the driver back until the recording has a request, and says in which protocol.
	opening chan trace.Kind
	ready   atomic.Bool
	running sync.WaitGroup

	ports      map[trace.Kind]*port
	supervisor *supervise.Supervisor // nil in a probe
	cancel     context.CancelFunc
	interest   modem.Interest
	flipped    bool // Location is, to prompt a poll
}

type request struct {
	kind trace.Kind
	data []byte
}

type port struct {
	*emu.Port
	io.Writer
}

func newHost(dir string, out *transcript) *host {
	return &host{
		dir: dir, out: out, ports: map[trace.Kind]*port{}, cancel: func() {},
		requests: make(chan request, maxWaiting), opening: make(chan trace.Kind),
	}
}

func (h *host) path(kind trace.Kind) string { return filepath.Join(h.dir, kind.String()) }

func (h *host) plug(kind trace.Kind) error {
	if h.ports[kind] != nil {
		return nil
	}
	farEnd := make(chan io.Writer, 1)
	plugged, err := emu.Plug(h.path(kind), func(end io.ReadWriter) {
		farEnd <- end
		scanner := bufio.NewScanner(end)
		for scanner.Split(protocols[kind].split); scanner.Scan(); {
			select {
			case h.requests <- request{kind, bytes.Clone(scanner.Bytes())}:
			default: // to the driver, the modem is silent
			}
		}
	})
	if err == nil {
		h.ports[kind] = &port{plugged, <-farEnd}
	}
	return err
}

func (h *host) unplug() {
	for kind, p := range h.ports {
		_ = p.Unplug() // its folder is ours, and about to go
		delete(h.ports, kind)
	}
	for len(h.requests) > 0 {
		<-h.requests
	}
}

// send drops what no driver reads, as a modem's port would.
func (h *host) send(kind trace.Kind, data []byte) {
	if p := h.ports[kind]; p != nil {
		if file, ok := p.Writer.(interface{ SetWriteDeadline(time.Time) error }); ok {
			_ = file.SetWriteDeadline(time.Now().Add(time.Second))
		}
		_, _ = p.Write(data)
	}
}

func (h *host) stop() {
	h.cancel()
	h.supervisor = nil
	h.ready.Store(false)
}

func (h *host) close() {
	h.stop()
	h.unplug()
	h.running.Wait()
}

// begin starts what a Start or Probe note tells of.
func (h *host) begin(n trace.Note) {
	h.close()
	ctx, cancel := context.WithCancel(context.Background())
	h.cancel = cancel
	atConfig, qmiConfig := h.configs(*n.Setup)
	if n.Step == trace.Probe {
		h.running.Go(func() { h.probe(ctx, atConfig, qmiConfig) })
		return
	}
	supervisor := supervise.New(supervise.Options{Open: func(ctx context.Context, emit modem.Emit) (modem.Driver, error) {
		select {
		case kind := <-h.opening:
			if kind == trace.QMI {
				return qmi.Open(ctx, qmiConfig, emit)
			}
			return at.Open(ctx, atConfig, emit)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}}, h.emit)
	h.supervisor = supervisor
	h.watch()
	h.running.Go(func() { supervisor.Run(ctx) })
}

func (h *host) configs(s trace.Setup) (at.Config, qmi.Config) {
	const never = time.Hour
	atConfig := at.Config{
		Device: h.path(trace.AT), CommandTimeout: s.CommandTimeout, ActivationTimeout: s.ActivationTimeout, PollInterval: never,
		MaxActive: s.MaxActive, InitCommands: s.InitCommands, SuspensionURC: s.SuspensionURC, Formats: s.Formats,
	}
	if slices.Contains(at.Dialects(), s.Driver) {
		atConfig.Dialect = s.Driver
	}
	return atConfig, qmi.Config{
		Device: h.path(trace.QMI), CommandTimeout: s.CommandTimeout, ActivationTimeout: s.ActivationTimeout, PollInterval: never,
		Transport: qmi.Direct, MuxID: s.MuxID, Endpoint: s.Endpoint, Suspension: s.Suspension,
	}
}

// probe asks one port after another, for as long as the recording goes on.
func (h *host) probe(ctx context.Context, atConfig at.Config, qmiConfig qmi.Config) {
	for {
		select {
		case kind := <-h.opening:
			if kind == trace.QMI {
				h.out.say(h.out.Event, describeProbe(qmi.Probe(ctx, qmiConfig)))
			} else {
				h.out.say(h.out.Event, describeProbe(at.Probe(ctx, atConfig)))
			}
		case <-ctx.Done():
			return
		}
	}
}

func describeProbe[T at.ProbeResult | qmi.ProbeResult](result T, err error) string {
	if err != nil {
		return describe(modem.Down{Cause: err})
	}
	return fmt.Sprintf("Probed %+v", result)
}

func (h *host) emit(e modem.Event) {
	h.out.say(h.out.Event, describe(e))
	switch e.(type) {
	case modem.Ready:
		h.ready.Store(true)
	case modem.Down:
		h.ready.Store(false)
	}
}

func (h *host) ask(n trace.Note) {
	switch {
	case n.Step == trace.Watch:
		h.interest = *n.Interest
		h.watch()
	case h.supervisor == nil:
	case n.Step == trace.Activate:
		h.supervisor.Activate(*n.Activation)
	case n.Step == trace.Deactivate:
		h.supervisor.Deactivate(*n.TMGI)
	}
}

func (h *host) watch() {
	if interest := h.interest; h.supervisor != nil {
		interest.Location = interest.Location != (h.flipped && len(interest.Bearers) > 0)
		h.supervisor.Watch(interest)
	}
}

// promptPoll changes the driver's interest in a way that it tells the modem
// nothing of, but answers with a round of polls.
func (h *host) promptPoll(ctx context.Context, kind trace.Kind) {
	switch {
	case h.supervisor == nil || !h.ready.Load():
		return
	case kind == trace.QMI && len(h.interest.Bearers) > 0:
		h.flipped = !h.flipped
	default:
		h.supervisor.Watch(modem.Interest{})
		sleep(ctx, settle) // or the supervisor merges the two
	}
	h.watch()
}
