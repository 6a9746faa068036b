package rig

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/voice"
)

// callBearers is how many TMGIs the emulated modems receive at once.
const callBearers = 8

// Call is a call of the server's in which User takes part.
type Call struct {
	*pf.Call
	// Session is what the daemon has to know of it.
	Session api.Session
	sink    *voice.Sink
}

func (r *Rig) makeCalls() (err error) {
	if r.Sink, err = voice.Listen(); err != nil {
		return err
	}
	r.undo = append(r.undo, r.Sink.Close)
	for r.standing = r.options.Calls; err == nil && len(r.Calls) < r.standing; {
		_, err = r.AddCall()
	}
	return err
}

// AddCall opens the next call at the server: "fire", then "fire-2" and so on.
// The daemon knows nothing of it until its Session is joined through API.
func (r *Rig) AddCall() (*Call, error) {
	if r.options.Bearers == 0 {
		return nil, errors.New("add a call: no bearer has a general purpose subchannel")
	}
	n, name := len(r.Calls), "fire"
	if n > 0 {
		name = fmt.Sprint("fire-", n+1)
	}
	bearer := r.Bearers[n%min(len(r.Bearers), callBearers)]
	spec := r.Plan.Call(n, name, bearer.TMGI)
	if !bearer.GPMS.IsValid() {
		spec.Control = r.Bearers[0].TMGI
	}
	if r.options.SeparateFloor {
		spec.FloorPort = spec.Media.Port() + 1
	}
	unicast, err := freePort()
	if err != nil {
		return nil, err
	}
	return r.open(spec, unicast)
}

func (r *Rig) open(spec pf.CallSpec, unicast netip.AddrPort) (*Call, error) {
	call, err := r.Server.Open(spec)
	if err != nil {
		return nil, err
	}
	c := &Call{Call: call, sink: r.Sink, Session: api.Session{
		Group: spec.Group, SessionID: spec.SessionID, Deliver: []string{r.Sink.Addr().String()}, Unicast: unicast.String(),
	}}
	r.Calls = append(r.Calls, c)
	return c, call.Add(User, unicast)
}

// Path is how the server serves User now.
func (c *Call) Path() api.Path { return c.Progress(User).Path }

// Heard counts the distinct voice packets that have reached the call client.
func (c *Call) Heard() int { return c.sink.Heard(c.Spec().SSRC) }

// Tally accounts for every voice packet sent so far.
func (c *Call) Tally() voice.Tally { return c.sink.Tally(c.Spec().SSRC, 0, c.Progress(User).Sent) }

// Announce announces all of Bearers, and waits until the server is told that
// the daemon listens to the first.
func (r *Rig) Announce(ctx context.Context) error {
	if err := r.Server.Announce(ctx, r.Bearers...); err != nil || r.options.Bearers == 0 {
		return err
	}
	return r.Await(ctx, "a listening report", func() bool { return r.View().Listening[TMGI(0)] })
}

// View is what the server believes of User.
func (r *Rig) View() pf.View { return r.Server.View(User) }

// AwaitPath waits until the server serves User by a path.
func (r *Rig) AwaitPath(ctx context.Context, c *Call, path api.Path) error {
	return r.Await(ctx, fmt.Sprintf("%s to be served by %s", c.Session.Group, path), func() bool { return c.Path() == path })
}

// Hear waits until the call client has heard n more of a call's packets.
func (r *Rig) Hear(ctx context.Context, c *Call, n int) error {
	goal := c.Heard() + n
	return r.Await(ctx, fmt.Sprintf("%d voice packets of %s", n, c.Session.Group), func() bool { return c.Heard() >= goal })
}
