package rig_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/rig/rigtest"
	"mbmsd/modem"
	"mbmsd/modem/tap"
)

func awaitSuspension(t *testing.T, r *rig.Rig, want pf.Suspension) {
	t.Helper()
	must(t, r.Await(t.Context(), fmt.Sprint("the server to believe ", want), func() bool { return r.View().Suspensions[rig.TMGI(0)] == want }))
}

func TestFromTheTapsBytesToTheServersBelief(t *testing.T) {
	t.Parallel()
	for format, driver := range map[tap.Format]string{tap.Diag: device.QMI, tap.MACLTE: device.DefaultDriver} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			r, ctx := rigtest.Start(t, rig.Options{Modem: driver, Tap: format, Bearers: 1, MediaBearers: 1}), t.Context()
			ours, other := rig.TMGI(0), rig.TMGI(1)
			must(t, r.Announce(ctx))
			r.Modem.Radio.Notify(modem.Suspending, ours)
			awaitSuspension(t, r, pf.Suspending)
			before, err := r.Status(ctx)
			must(t, err)
			must(t, r.AwaitStatus(ctx, "repeats", func(s api.Status) bool { return s.Tap.Scheduling > before.Tap.Scheduling+3 }))
			r.Modem.Radio.Notify(modem.NotSuspending, ours)
			awaitSuspension(t, r, pf.NotSuspending)
			r.Modem.Radio.Notify(modem.Suspending, ours)
			awaitSuspension(t, r, pf.Suspending)
			r.Modem.OffAir(ours)
			awaitSuspension(t, r, pf.Suspended)
			must(t, r.Await(ctx, "logging to end", func() bool { return !r.Modem.Cell.Logging() }))

			var got []string
			for _, report := range r.Server.Reports() {
				if s := report.Suspension; s != nil {
					got = append(got, fmt.Sprint(*s))
				}
			}
			notice, revocation := fmt.Sprintf("{true [%s] [%s]}", ours, other), fmt.Sprintf("{false [%s] []}", ours)
			if !slices.Equal(got, []string{notice, revocation, notice}) {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestANoticeFromBeforeTheBearerWasActiveIsReported(t *testing.T) {
	t.Parallel()
	r := rigtest.Start(t, rig.Options{Tap: tap.MACLTE, Bearers: 1})
	r.Modem.Radio.Notify(modem.Suspending, rig.TMGI(0))
	must(t, r.AwaitStatus(t.Context(), "the notice", func(s api.Status) bool { return s.Tap.Notices > 0 }))
	must(t, r.Announce(t.Context()))
	awaitSuspension(t, r, pf.Suspending)
}

func TestReloadingTheTapLeavesTheModemAlone(t *testing.T) {
	t.Parallel()
	r, ctx := rigtest.Start(t, rig.Options{Modem: device.QMI, Bearers: 1}), t.Context()
	must(t, r.Announce(ctx))
	for _, extra := range []string{fmt.Sprintf("modem.tap = {format = 'diag', path = %q}", r.Modem.DiagPath), ""} {
		must(t, r.Configure(extra))
		must(t, r.Process.Signal(syscall.SIGHUP))
		on := extra != ""
		must(t, r.AwaitStatus(ctx, "the reload", func(s api.Status) bool { return (s.Tap != nil) == on && r.Modem.Cell.Logging() == on }))
	}
	if reports := r.Server.Reports(); len(reports) != 1 || strings.Contains(r.LogTail(99), "settings changed") {
		t.Errorf("got %+v", reports)
	}
}
