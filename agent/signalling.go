package agent

import (
	"context"
	"errors"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/sip"
)

// startSignalling starts the user agent, unless the call client carries SIP.
func (d *daemon) startSignalling(c *config.Config) error {
	if c.SIP == nil {
		return nil
	}
	options := c.SIP.Options(c.User)
	options.Logger, options.Trace = d.log.Logger, d.trace.SIP
	agent, err := sip.New(options, sip.Handlers{
		Message: func(_ context.Context, m api.Message) api.Response { return d.receive(m) },
		State:   d.signallingChanged,
	})
	if err != nil {
		return err
	}
	d.userAgent.Store(agent)
	return agent.Start()
}

func (d *daemon) signallingChanged(s sip.State) { d.loop.post(core.SignallingChanged(s)) }

func (d *daemon) stopSignalling() {
	if agent := d.userAgent.Swap(nil); agent != nil {
		agent.Close()
		d.signallingChanged(sip.State{Reason: errNoUserAgent.Error()})
	}
}

var errNoUserAgent = errors.New("the user agent is stopped")

func (d *daemon) send(ctx context.Context, compose func(envelope.User) api.Message) (status int, err error) {
	message := compose(*d.user.Load())
	if err := ctx.Err(); err != nil { // abandoned while it waited for the disk
		return 0, err
	}
	if d.config.Load().SIP == nil {
		return d.sendAttached(ctx, message)
	}
	if agent := d.userAgent.Load(); agent != nil {
		return agent.Send(ctx, message)
	}
	return 0, errNoUserAgent
}

// nudge leaves the uplink packet to an attached call client, which gets the paging event.
func (d *daemon) nudge() {
	if agent := d.userAgent.Load(); agent != nil {
		agent.Nudge()
	}
}
