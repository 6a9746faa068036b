package endure

import (
	"context"
	"fmt"

	"mbmsd/board/lab/internal/rig"
)

// Replugs takes the modem's port and link away during a call, and brings them
// back. Each time the server must learn of both, and the call be heard again.
func Replugs(ctx context.Context, o rig.Options, count int) (trend Trend, err error) {
	o.Bearers, o.Calls, o.Server.T16 = 2, 2, quickMaps
	err = withRig(ctx, o, func(r *rig.Rig) error {
		for len(trend) < count {
			err := inTurn(
				r.Modem.Unplug,
				func() error { return awaitTruth(ctx, r, r.Calls) },
				r.Modem.Plug,
				func() error { return awaitAll(ctx, r, r.Calls) },
				func() error { return r.Hear(ctx, r.Calls[0], 2) },
				func() error { return trend.sample(ctx, r) },
			)
			if err != nil {
				return fmt.Errorf("replug %d: %w", len(trend)+1, err)
			}
		}
		return nil
	})
	return trend, err
}
