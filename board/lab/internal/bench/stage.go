package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/link"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/wait"
	"mbmsd/modem/emu"
)

const (
	activeBearers = 8  // as many as the emulated modem receives; they share the first MCH
	perMCH        = 29 // maxSessionPerPMCH (TS 36.331 6.4)
	mapInterval   = 500 * time.Millisecond
)

// stage is a fresh daemon that listens to some calls by broadcast. The server
// signals and repeats the Maps; voice comes from the stage's own generator.
type stage struct {
	*bench
	rig     *rig.Rig
	port    *watchedPort
	sink    sink
	talkers []talker
	prober  atomic.Pointer[talker] // if set, it is sent densely beside the talkers
	relays  []relay                // the daemon, then any baselines
}

// onStage runs on a stage with as many bearers announced as it has calls.
func (b *bench) onStage(ctx context.Context, name relayName, calls int, run func(*stage) error) (err error) {
	s := &stage{bench: b}
	if s.sink, err = openSink(); err != nil {
		return err
	}
	defer s.sink.close()
	s.rig, err = rig.New(ctx, rig.Options{
		Mbmsd: b.options.Mbmsd, Isolated: true, Link: link.TUN, Protected: true,
		Bearers: min(calls, activeBearers), MediaBearers: max(calls-activeBearers, 0),
		Server: pf.Options{T15: time.Hour, T16: mapInterval}, // T15 sees none of our voice
	})
	if err != nil {
		return err
	}
	if err = s.start(ctx, name, calls); err == nil {
		err = run(s)
	}
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w\nmbmsd's log ends:\n%s", err, s.rig.LogTail(20))
	}
	for _, r := range s.relays {
		if r.name != name {
			r.process.Kill()
		}
	}
	return errors.Join(err, s.rig.Close())
}

func (s *stage) start(ctx context.Context, name relayName, calls int) (err error) {
	s.rig.Modem.Radio.Update(func(state *emu.State) {
		for i := activeBearers; i < len(state.OnAir); i++ {
			state.OnAir[i].MCH = uint8(1 + (i-activeBearers)/perMCH)
		}
	})
	if s.port, err = watchPort(s.rig.Modem); err != nil {
		return err
	}
	if err := s.rig.Start(ctx); err != nil {
		return err
	}
	s.relays = []relay{{name, s.rig.Process, pf.DefaultPort}}
	if err := s.rig.AwaitStatus(ctx, "the modem", func(s api.Status) bool { return s.Modem.Ready }); err != nil || calls == 0 {
		return err
	}
	if err := s.rig.Announce(ctx); err != nil {
		return err
	}
	for range calls {
		call, err := s.joinCall(ctx, s.sink)
		if err != nil {
			return err
		}
		s.talkers = append(s.talkers, newTalker(call))
	}
	return s.mapCalls(ctx)
}

func (s *stage) joinCall(ctx context.Context, to sink) (*rig.Call, error) {
	call, err := s.rig.AddCall()
	if err != nil {
		return nil, err
	}
	call.Session.Deliver = []string{to.addr.String()}
	return call, s.rig.API.Join(ctx, call.Session)
}

// mapCalls spreads the Maps evenly too: a bunch of them would cost the daemon less.
func (s *stage) mapCalls(ctx context.Context) error {
	began := time.Now()
	for i, call := range s.rig.Calls {
		time.Sleep(time.Until(began.Add(mapInterval * time.Duration(i) / time.Duration(len(s.rig.Calls)))))
		if err := call.Map(); err != nil {
			return err
		}
	}
	if err := s.rig.Await(ctx, "every call to be served by broadcast", func() bool {
		return !slices.ContainsFunc(s.rig.Calls, func(c *rig.Call) bool { return c.Path() != api.Broadcast })
	}); err != nil {
		return err
	}
	return wait.Sleep(ctx, mapInterval) // for the state to be saved
}
