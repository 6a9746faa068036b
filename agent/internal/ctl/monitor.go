package ctl

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"time"

	"mbmsd/agent/api"
)

var monitorCommand = command{
	name:    "monitor",
	summary: "Print the state of the modem, bearers and sessions, then each change",
	details: "It runs until interrupted, and fails if the daemon stops.",
	setup: func(flags *flag.FlagSet) runner {
		asJSON := flags.Bool("json", false, "print one JSON object a line")
		return func(ctx context.Context, e *env, _ []string) error {
			client, err := e.dial(ctx)
			if err != nil {
				return err
			}
			defer client.Close()
			present, later, err := subscribe(ctx, client)
			if err == nil {
				err = visitor(func(event api.Event) (bool, error) { return false, e.printEvent(event, *asJSON) }).visit(present, later)
			}
			return unlessInterrupted(ctx, err)
		}
	},
}

func (e *env) printEvent(event api.Event, asJSON bool) error {
	if asJSON {
		return e.printJSON(event, false)
	}
	return e.print(page{append(line{{time.Now().Format("15:04:05.000 "), faint}}, eventLine(event)...)})
}

func eventLine(event api.Event) line {
	subject, extra := optional("%v", event.TMGI), ""
	if event.Group != "" || event.SessionID != "" {
		subject, extra = string(cmp.Or(event.Group, event.SessionID)), optional(" on %v", event.TMGI)
	}
	if event.UnicastNeeded != nil && event.State != api.StateLeft {
		extra += ", " + unicastNeed(*event.UnicastNeeded)
	}
	state := pathSpan(event.Path)
	if event.State != "" {
		state = span{event.State, cmp.Or(stateStyles[event.State], notice)}
	}
	return line{{fmt.Sprintf("%-11s", event.Kind), bold}, {text: subject + when(subject != "" && state.text != "", " ")},
		state, {text: extra + named(":", event.Reason)}}
}

var stateStyles = map[string]style{"ready": good, "listening": good, "not-suspending": good, "down": bad}
