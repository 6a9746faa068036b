package ctl

import (
	"context"
	"flag"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

var notifyCommand = command{
	name:    "notify",
	args:    "suspending|not-suspending TMGI...",
	words:   []string{modem.Suspending.String(), modem.NotSuspending.String()},
	summary: "Give notice that bearers are about to be suspended, or no longer are",
	details: `The daemon tells the server, which moves their calls to unicast in time. The
bearers of one notice share an MCH. A TMGI is 6 or 12 hex digits.`,
	setup: func(flags *flag.FlagSet) runner {
		var notice modem.Suspension
		flags.Func("others", "the other `TMGIS` on the same MCH, with commas between", func(text string) error {
			others, err := parseEach(strings.Split(text, ","), modem.ParseTMGI)
			notice.Others = append(notice.Others, others...)
			return err
		})
		return func(ctx context.Context, e *env, args []string) (err error) {
			if len(args) < 2 {
				return usagef("notify wants suspending or not-suspending, then at least one TMGI")
			}
			notice.State = pick(args[0] == modem.Suspending.String(), modem.Suspending, modem.NotSuspending)
			if notice.TMGIs, err = parseEach(args[1:], modem.ParseTMGI); err != nil {
				return err
			}
			return e.ask(ctx, func(ctx context.Context, client *api.Client) error { return client.Notify(ctx, notice) })
		}
	},
}
