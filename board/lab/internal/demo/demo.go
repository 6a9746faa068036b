// Package demo plays a scenario against the real daemon, shows what happens, and
// accounts for every voice packet.
package demo

import (
	"cmp"
	"context"
	_ "embed" // for Scenario
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/console"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/script"
	"mbmsd/board/lab/internal/timeline"
)

// Scenario is the demo's own script.
//
//go:embed demo.scenario
var Scenario []byte

type demo struct {
	rig      *rig.Rig
	call     *rig.Call
	timeline *timeline.Timeline
	phases   []phase
}

// Run plays a scenario on a rig that has one bearer and one call. It fails
// unless every step succeeds and the call is heard as the scenario demands.
func Run(ctx context.Context, o rig.Options, name string, scenario []byte, out io.Writer) (err error) {
	d := &demo{timeline: timeline.New(out)}
	o.Bearers, o.Calls, o.Timeline = 1, 1, d.timeline
	if d.rig, err = rig.New(ctx, o); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.rig.Close()) }()
	d.call = d.rig.Calls[0]
	play, err := d.language().Load(name, scenario)
	if err != nil {
		return err
	}
	if o.Tap != "" {
		fmt.Fprintf(out, "Suspension notices: by the MAC tap, from an emulated %s feed.\n", o.Tap)
	}
	fmt.Fprintf(out, "Modem: emulated, %s. Broadcast link: %s.\n\n", d.rig.Modem.Driver, d.rig.Modem.Link)
	d.begin("Start", false)
	if err = d.start(ctx); err == nil {
		err = play(ctx)
	}
	total, verdict := d.finish(ctx)
	if err = cmp.Or(err, verdict); err == nil {
		fmt.Fprintf(d.timeline, "\nThe call was heard: %d packets sent, %d heard, %d lost, %d doubled.\n", total.Sent, total.Heard, total.Lost, total.Doubled)
	} else if ctx.Err() == nil {
		fmt.Fprintf(d.timeline, "\nmbmsd's log ends:\n%s", d.rig.LogTail(25))
	}
	return err
}

func (d *demo) language() *script.Language {
	server := console.Server{Function: d.rig.Server, User: rig.User, Plan: d.rig.Plan, Say: d.timeline.Actor("server"), Await: d.rig.Await, Calls: len(d.rig.Calls)}
	modem := console.Modem{Device: d.rig.Modem, Say: d.timeline.Actor("radio"), Await: d.rig.Await}
	return script.New(d.timeline, slices.Concat(server.Commands(), modem.Commands(), []script.Command{
		{Usage: "phase lossless|lossy TITLE...", Help: "begin a line of the final count, and say whether it may lose packets", Prepare: d.phase},
		{Usage: "hear N", Help: "wait until the call client has heard N more packets of fire", Prepare: d.hear},
		{Usage: "daemon start|stop|kill", Help: "start mbmsd, or end it with SIGTERM or SIGKILL", Prepare: d.daemon},
	})...)
}

func (d *demo) phase(a *script.Args) script.Action {
	lossless, title := script.Next(a, script.Is("lossless")), strings.Join(script.Rest(a, script.Word), " ")
	return script.Do(func() {
		fmt.Fprintf(d.timeline, "\n%s\n", title)
		d.begin(title, lossless)
	})
}

func (d *demo) hear(a *script.Args) script.Action {
	n := script.Next(a, script.Number(1, math.MaxInt32/2))
	return func(ctx context.Context) error {
		// In steps, since each wait has a limit.
		for left := n; left > 0; left -= hearStep {
			if err := d.rig.Hear(ctx, d.call, min(left, hearStep)); err != nil {
				return err
			}
		}
		d.timeline.Actor("client")(fmt.Sprintf("has heard %d more packets", n))
		return nil
	}
}

const hearStep = 250

func (d *demo) daemon(a *script.Args) script.Action {
	what := script.Next(a, script.Word)
	return func(ctx context.Context) error {
		switch what {
		case "start":
			return d.start(ctx)
		case "kill":
			d.rig.Kill()
		}
		defer d.timeline.Actor("mbmsd")("has ended")
		return d.rig.Stop()
	}
}

// start runs the daemon, and puts its own account of events on the timeline.
func (d *demo) start(ctx context.Context) error {
	say := d.timeline.Actor("mbmsd")
	if err := d.rig.Start(ctx); err != nil {
		return err
	}
	if err := d.rig.AwaitStatus(ctx, "mbmsd to open the modem", func(s api.Status) bool { return s.Modem.Ready }); err != nil {
		return err
	}
	events, err := d.rig.API.Monitor(ctx)
	if err != nil {
		return err
	}
	say("is running, and has opened the modem")
	go narrate(events, say)
	return nil
}

// narrate tells of each change of state, and leaves out mere changes of reason.
func narrate(events iter.Seq2[api.Event, error], say func(string)) {
	states := map[string]string{}
	for e, err := range events {
		subject, state := describe(e)
		if err != nil || states[subject] == state {
			continue
		}
		states[subject] = state
		if e.Reason != "" {
			state += " (" + e.Reason + ")"
		}
		say(subject + ": " + state)
	}
}

func describe(e api.Event) (subject, state string) {
	switch e.Kind {
	case api.KindSession:
		return "session", cmp.Or(e.State, string(e.Path))
	case api.KindBearer, api.KindSuspension:
		return fmt.Sprint("bearer ", e.TMGI), e.State
	}
	return string(e.Kind), cmp.Or(e.State, string(e.Group))
}
