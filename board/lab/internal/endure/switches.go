package endure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem"
)

// stay is how many packets are heard on a path before the next switch.
const stay = 20

// Switched is the outcome of Switches, in voice packets by what carried them.
type Switched struct {
	Switches                                  int
	UnicastOnly, BroadcastOnly, Both, Neither int
	Lost, Doubled                             int // of those carried
}

func (s Switched) String() string {
	return fmt.Sprintf("%d switches; %d packets came by unicast only, %d by broadcast only, %d by both and %d by neither; %d lost, %d doubled",
		s.Switches, s.UnicastOnly, s.BroadcastOnly, s.Both, s.Neither, s.Lost, s.Doubled)
}

type switcher struct {
	rig   *rig.Rig
	call  *rig.Call
	paths *paths
	// joining is set from an Unmap until the next Map has been acted on. No
	// receiver can take what is broadcast right behind a Map, before its join.
	joining bool
}

// Switches moves a call between unicast and broadcast, by notice of suspension,
// by loss of the bearer and by Unmap, while one path is late and lossy. It fails
// unless each packet that either path carried is heard exactly once.
func Switches(ctx context.Context, o rig.Options, count int, random *rand.Rand) (outcome Switched, err error) {
	s := &switcher{paths: newPaths(random), joining: true}
	defer s.paths.close()
	s.paths.receive = func([]byte) bool { return false }
	o.Bearers, o.Calls, o.Server.T16, o.Impair = 1, 1, quickMaps, s.paths.carry
	err = withRig(ctx, o, func(r *rig.Rig) error {
		s.paths.between(func() { s.rig, s.call, s.paths.receive = r, r.Calls[0], s.receive })
		if err := s.hearBy(ctx, api.Broadcast); err != nil {
			return err
		}
		causes := []func(broadcast bool) error{s.byNotice, s.byLoss, s.byUnmap}
		for n := range count {
			path, trip := []api.Path{api.Unicast, api.Broadcast}, n/2
			s.paths.impair(path[trip%2])
			err := inTurn(
				func() error { return causes[trip%len(causes)](path[n%2] == api.Broadcast) },
				func() error { return s.hearBy(ctx, path[n%2]) },
			)
			if err != nil {
				return fmt.Errorf("switch %d: %w", n+1, err)
			}
			outcome.Switches++
		}
		return s.account(ctx, &outcome)
	})
	return outcome, err
}

func (s *switcher) receive(packet []byte) bool {
	return s.rig.Modem.Receive(s.call.Spec().TMGI, s.call.Spec().Media, packet) && !s.joining
}

func (s *switcher) hearBy(ctx context.Context, path api.Path) error {
	if err := s.rig.AwaitPath(ctx, s.call, path); err != nil {
		return err
	}
	s.paths.between(func() { s.joining = s.joining && path != api.Broadcast })
	return s.rig.Hear(ctx, s.call, stay)
}

func (s *switcher) byNotice(broadcast bool) error {
	state := modem.Suspending
	if broadcast {
		state = modem.NotSuspending
	}
	s.rig.Modem.Radio.Notify(state, s.call.Spec().TMGI)
	return nil
}

func (s *switcher) byLoss(broadcast bool) error {
	s.paths.between(func() { setOnAir(s.rig, s.call.Spec().TMGI, broadcast) })
	return nil
}

func (s *switcher) byUnmap(broadcast bool) error {
	if !broadcast {
		return s.call.Unmap()
	}
	s.paths.between(func() { s.joining = true })
	return s.call.Map()
}

func (s *switcher) account(ctx context.Context, outcome *Switched) error {
	s.call.Idle()
	s.paths.pending.Wait()
	switches := outcome.Switches
	err := s.rig.Await(ctx, "every packet that a path carried", func() bool {
		*outcome = s.count()
		return outcome.Lost == 0
	})
	if outcome.Switches = switches; outcome.Doubled > 0 || s.rig.Sink.Strange() > 0 {
		err = errors.Join(err, fmt.Errorf("%d packets were doubled and %d altered", outcome.Doubled, s.rig.Sink.Strange()))
	}
	return err
}

func (s *switcher) count() (c Switched) {
	for n := range s.call.Progress(rig.User).Sent {
		tally := s.rig.Sink.Tally(s.call.Spec().SSRC, n, n+1)
		switch unicast, broadcast := s.paths.carried[api.Unicast][n], s.paths.carried[api.Broadcast][n]; {
		case unicast && broadcast:
			c.Both++
		case unicast:
			c.UnicastOnly++
		case broadcast:
			c.BroadcastOnly++
		default:
			c.Neither++
			tally.Lost = 0
		}
		c.Lost, c.Doubled = c.Lost+tally.Lost, c.Doubled+tally.Doubled
	}
	return c
}
