package agent

import (
	"context"
	"errors"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/version"
	"mbmsd/agent/trace"
	"mbmsd/board"
	"mbmsd/modem"
	"mbmsd/modem/supervise"
)

// setTrace ends the running trace, if any, and begins the configured one. The
// edges always hold the Recorder, so none of them is restarted. A trace that
// fails is a warning, and never stops reception.
func (d *daemon) setTrace(c *config.Config) {
	d.stopTrace()
	var err error
	if c.Trace.Path != "" {
		options := trace.Options{
			Path: c.Trace.Path, MaxSize: c.Trace.MaxSize, Comment: "Recorded by mbmsd " + version.String() + ".",
			Identities: []string{string(c.User.MCPTTID), string(c.User.PublicID)},
			Trouble:    func(err error) { d.warnings.set(aboutTrace, err) },
		}
		if c.SIP != nil {
			options.Identities = append(options.Identities, c.SIP.Username, c.SIP.ClientID)
		}
		d.warnings.set(aboutTrace, nil)
		if err = d.trace.Start(options); err == nil {
			d.log.Info("tracing", "path", c.Trace.Path)
			return
		}
	}
	d.warnings.set(aboutTrace, err)
}

func (d *daemon) stopTrace() {
	if err := d.trace.Stop(); err != nil {
		d.log.Warn("the trace lacks its last records", "cause", err)
	}
}

// tracedModem is a supervisor whose requests and fate are noted in the trace,
// for "mbmslab replay".
type tracedModem struct {
	supervisor *supervise.Supervisor
	setup      *trace.Setup
	trace      *trace.Recorder
}

func (d *daemon) newTracedModem(s board.Settings) (*tracedModem, error) {
	s.AT.Trace, s.QMI.Trace = d.trace.Modem, d.trace.Modem
	supervisor, err := board.NewSupervisor(s, d.log.Logger, func(e modem.Event) {
		d.noteModemEvent(e)
		d.fromModem(e)
	})
	return &tracedModem{supervisor, trace.SetupOf(s), &d.trace}, err
}

func (d *daemon) noteModemEvent(e modem.Event) {
	switch e := e.(type) {
	case modem.Ready:
		d.trace.Note(trace.Note{Step: trace.Ready})
	case modem.Down:
		step := trace.Down
		if errors.Is(e.Cause, modem.ErrUnplugged) {
			step = trace.Unplugged
		}
		d.trace.Note(trace.Note{Step: step})
	}
}

// Run notes its end before the driver's last words.
func (m *tracedModem) Run(ctx context.Context) {
	m.trace.Note(trace.Note{Step: trace.Start, Setup: m.setup})
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() {
		m.trace.Note(trace.Note{Step: trace.Stop})
		stop()
	})
	m.supervisor.Run(running)
}

func (m *tracedModem) Activate(a modem.Activation) {
	m.trace.Note(trace.Note{Step: trace.Activate, Activation: &a})
	m.supervisor.Activate(a)
}

func (m *tracedModem) Deactivate(t modem.TMGI) {
	m.trace.Note(trace.Note{Step: trace.Deactivate, TMGI: &t})
	m.supervisor.Deactivate(t)
}

func (m *tracedModem) Watch(interest modem.Interest) {
	m.trace.Note(trace.Note{Step: trace.Watch, Interest: &interest})
	m.supervisor.Watch(interest)
}

// sendAttached has the call client send a report, of whose response only the status comes back.
func (d *daemon) sendAttached(ctx context.Context, m api.Message) (status int, err error) {
	answered := d.trace.Attached(true, m)
	if status, err = d.api.Send(ctx, m); err == nil {
		answered(api.Response{Status: status, Reason: "As told by the call client"})
	}
	return status, err
}

func (d *daemon) receiveAttached(m api.Message) api.Response {
	answered := d.trace.Attached(false, m)
	response := d.receive(m)
	answered(response)
	return response
}
