// Package endure puts the real daemon through the same mishap many times over,
// and checks that nothing is lost and nothing piles up.
package endure

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// unpaced lets a bearer return to "listening" as often as a run makes it.
const unpaced = "[reports]\nflap_interval = '0s'"

// quickMaps spares each round most of the wait for the next Map.
const quickMaps = 50 * time.Millisecond

// withRig runs on a started rig that has announced its bearers and whose calls
// are talking. A failure brings the end of the daemon's log with it.
func withRig(ctx context.Context, o rig.Options, run func(*rig.Rig) error) error {
	o.Protected, o.TOML = true, unpaced
	r, err := rig.New(ctx, o)
	if err != nil {
		return err
	}
	if err = r.Start(ctx); err == nil {
		err = r.Announce(ctx)
	}
	if err == nil {
		for _, c := range r.Calls {
			c.Talk()
		}
		err = run(r)
	}
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w\nthe server's view: %+v\nmbmsd's log ends:\n%s", err, r.View(), r.LogTail(30))
	}
	return errors.Join(err, r.Close())
}

// awaitTruth waits until the modem receives just these bearers, the server
// believes just that of them and of the calls on them, and no report is owed.
func awaitTruth(ctx context.Context, r *rig.Rig, calls []*rig.Call, received ...modem.TMGI) error {
	slices.SortFunc(received, modem.TMGI.Compare)
	listening, sessions := map[modem.TMGI]bool{}, map[pf.Reception]bool{}
	for _, tmgi := range received {
		listening[tmgi] = true
	}
	for _, c := range calls {
		if spec := c.Spec(); listening[spec.TMGI] {
			sessions[pf.Reception{SessionID: spec.SessionID.Canonical(), TMGI: spec.TMGI}] = true
		}
	}
	return r.Await(ctx, fmt.Sprint("the server and the modem to agree on ", received), func() bool {
		view := r.View()
		if !maps.Equal(view.Listening, listening) || !maps.Equal(view.Sessions, sessions) ||
			len(view.Suspensions) > 0 || !slices.Equal(r.Modem.Radio.Active(), received) {
			return false
		}
		status, err := r.Status(ctx)
		return err == nil && isSettled(status, len(received), len(sessions))
	})
}

// isSettled keeps a view left over from before the mishap from passing for the truth.
func isSettled(s api.Status, bearers, sessions int) bool {
	for _, b := range s.Bearers {
		if b.Listening {
			bearers--
		}
	}
	for _, session := range s.Sessions {
		if session.Path == api.Broadcast {
			sessions--
		}
	}
	return bearers == 0 && sessions == 0 && s.Signalling.Owed == 0
}

// awaitAll is awaitTruth when nothing is amiss.
func awaitAll(ctx context.Context, r *rig.Rig, calls []*rig.Call) error {
	var all []modem.TMGI
	for _, b := range r.Bearers {
		all = append(all, b.TMGI)
	}
	return awaitTruth(ctx, r, calls, all...)
}

func setOnAir(r *rig.Rig, tmgi modem.TMGI, on bool) {
	if on {
		r.Modem.OnAir(emu.Service{TMGI: tmgi, Area: 1})
	} else {
		r.Modem.OffAir(tmgi)
	}
}

// inTurn runs steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
