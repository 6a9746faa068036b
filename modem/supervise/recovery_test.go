package supervise

import (
	"context"
	"io/fs"
	"testing"
	"time"

	"mbmsd/modem"
)

func failing(cause error, paths ...string) func(*rig, *Options) {
	return func(r *rig, o *Options) { r.openErr, o.Paths = cause, paths }
}

func TestNeverSpinsNorGivesUp(t *testing.T) {
	for name, script := range map[string]func(*rig, *Options){
		"late SIM":                 failing(modem.ErrNotReady, "/dev/modem"),
		"silent":                   failing(modem.ErrSilent, "/dev/modem"),
		"no permission":            failing(fs.ErrPermission, "/dev/modem"),
		"absent, nothing to watch": failing(fs.ErrNotExist),
		"absent, no inotify": func(r *rig, o *Options) {
			failing(fs.ErrNotExist, "/dev/modem")(r, o)
			r.watchErr = errRefused
		},
	} {
		t.Run(name, func(t *testing.T) {
			inRig(t, script, func(r *rig) {
				if opens := r.pass(time.Hour); opens > 3600+5 {
					t.Errorf("%d opens in an hour", opens)
				}
				r.with(func() { r.openErr, r.events = nil, nil })
				r.pass(time.Second)
				r.wantEvents("Ready")
			})
		})
	}
}

func TestDriverThatEndsAtOnceIsNotReopenedInALoop(t *testing.T) {
	inRig(t, func(r *rig, o *Options) {
		o.Open = func(ctx context.Context, emit modem.Emit) (modem.Driver, error) {
			d, err := r.open(ctx, emit)
			d.(*fakeDriver).end(modem.ErrRestarted)
			return d, err
		}
	}, func(r *rig) {
		if opens := r.pass(time.Minute); opens < 60 || opens > 65 {
			t.Errorf("%d opens in a minute", opens)
		}
	})
}

func TestSteadyDriverIsReopenedAtOnce(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.pass(time.Hour)
		r.current().end(modem.ErrRestarted)
		r.wantEvents("Ready", "Down: modem restarted", "Ready")
	})
}

func TestRestsUntilADeviceAppears(t *testing.T) {
	for _, cause := range []error{fs.ErrNotExist, modem.ErrUnplugged, modem.ErrUnsupported} {
		inRig(t, failing(cause, "/dev/modem"), func(r *rig) {
			r.pass(2 * time.Minute)
			if opens := r.pass(time.Hour); opens != 60 {
				t.Errorf("%v: %d opens in an hour, want one a minute", cause, opens)
			}
			// The first node to appear need not be the one that is wanted.
			r.with(func() { close(r.appeared) })
			r.pass(500 * time.Millisecond)
			r.with(func() { r.openErr, r.events = nil, nil })
			r.pass(time.Second)
			r.wantEvents("Ready")
			r.with(func() {
				if r.appeared != nil {
					t.Error("still watching while the modem is ready")
				}
			})
		})
	}
}

func TestModemFoundByTheSlowTimerIsReopenedPromptly(t *testing.T) {
	inRig(t, failing(fs.ErrNotExist, "/dev/modem"), func(r *rig) {
		r.pass(10 * time.Second)
		r.with(func() { r.openErr, r.events = nil, nil })
		r.pass(slowInterval - 5*time.Second)
		r.current().end(modem.ErrUnplugged)
		r.pass(time.Second)
		r.wantEvents("Ready", "Down: modem is gone", "Ready")
	})
}

func withRemedies(cause error) func(*rig, *Options) {
	return func(r *rig, o *Options) {
		note := func(name string) func(context.Context) error {
			return func(context.Context) error {
				r.with(func() { r.calls = append(r.calls, name) })
				return errRefused
			}
		}
		r.openErr, o.Reset, o.PowerCycle = cause, note("reset"), note("power")
	}
}

func TestSilenceEscalatesAtALimitedRate(t *testing.T) {
	inRig(t, withRemedies(modem.ErrSilent), func(r *rig) {
		r.pass(29 * time.Second)
		r.wantCalls()
		r.pass(30 * time.Second)
		r.wantCalls("reset")
		r.pass(5 * time.Second)
		r.wantCalls("power")
		r.pass(9 * time.Minute)
		r.wantCalls()
		r.pass(11 * time.Minute)
		r.wantCalls("reset", "power", "reset", "power")
	})
}

func TestRateLimitOutlastsARecovery(t *testing.T) {
	inRig(t, withRemedies(modem.ErrSilent), func(r *rig) {
		r.pass(35 * time.Second)
		r.with(func() { r.openErr = nil })
		r.pass(time.Minute)
		r.with(func() { r.openErr = modem.ErrSilent })
		r.current().end(modem.ErrSilent)
		r.pass(29 * time.Second)
		r.wantCalls("reset", "close")
		r.pass(5 * time.Minute)
		r.wantCalls("power")
	})
}

func TestOnlySilenceEscalates(t *testing.T) {
	for _, cause := range []error{modem.ErrNotReady, modem.ErrUnsupported, fs.ErrNotExist, fs.ErrPermission} {
		inRig(t, withRemedies(cause), func(r *rig) {
			r.pass(time.Hour)
			r.wantCalls()
		})
	}
}
