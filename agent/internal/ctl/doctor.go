package ctl

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"time"

	"mbmsd/agent/internal/doctor"
)

var doctorCommand = command{
	name:    "doctor",
	summary: "Check each step from the modem to the server, and say what to mend",
	details: `With mbmsd running, the facts come from it and from the kernel. Without, the
modem is asked directly. Nothing is changed. It exits with 1 if a check fails.`,
	setup: func(flags *flag.FlagSet) runner {
		var o doctor.Options
		flags.StringVar(&o.Config, "config", "", "read the configuration in `FILE`, not the daemon's")
		flags.DurationVar(&o.Window, "listen", 2*time.Second, "count packets for `DURATION`")
		asJSON := flags.Bool("json", false, "print JSON")
		return func(ctx context.Context, e *env, _ []string) (err error) {
			if o.Window < minListen {
				return usagef("--listen %v: want at least %v", o.Window, minListen)
			}
			o.Socket = e.namedSocket()
			report := doctor.Judge(doctor.Gather(ctx, o))
			switch {
			case ctx.Err() != nil:
				return context.Cause(ctx)
			case *asJSON:
				err = e.printJSON(report, true)
			default:
				err = e.print(checkLines(report.Checks...))
			}
			if err == nil && !report.OK {
				err = fmt.Errorf("failed: %s", strings.Join(report.Failures(), ", "))
			}
			return err
		}
	},
}

// minListen outlasts the time between two Maps of a call (T16 of TS 24.380).
const minListen = time.Second

func checkLines(checks ...doctor.Check) (p page) {
	const nameWidth, outcomeWidth = len("configuration  "), len("not checked  ")
	outcomes := map[doctor.Outcome]span{doctor.OK: {"ok", good}, doctor.Failed: {"FAILED", bad}, doctor.NotChecked: {"not checked", faint}}
	for _, c := range checks {
		outcome := outcomes[c.Outcome]
		start := line{{fmt.Sprintf("%-*s", nameWidth, c.Name), bold}, outcome, {text: strings.Repeat(" ", outcomeWidth-len(outcome.text))}}
		for text := range strings.SplitSeq(joined("\n", c.Detail, named("Remedy:", c.Remedy)), "\n") {
			for _, part := range wrap(text, pageWidth-nameWidth-outcomeWidth) {
				p = append(p, append(start, span{text: part}))
				start = plain(strings.Repeat(" ", nameWidth+outcomeWidth))
			}
		}
	}
	return p
}

// wrap breaks text between words. It gives at least one line.
func wrap(text string, limit int) []string {
	lines := []string{""}
	for word := range strings.FieldsSeq(text) {
		if last := &lines[len(lines)-1]; *last == "" || width(*last)+1+width(word) <= limit {
			*last = joined(" ", *last, word)
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
