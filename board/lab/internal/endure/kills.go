package endure

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem"
)

const (
	killBearers = 6
	killWithin  = 150 * time.Millisecond // of the first announcement, or of the start
)

// Killed is the outcome of Kills.
type Killed struct {
	Kills        int
	Acknowledged int // announcements, updates and cancellations
	Unanswered   int // kills that met one under way
	Starting     int // further kills, of a daemon that had only just been started
	// Slowest is the longest time from a start until the server's view was true.
	Slowest time.Duration
}

func (k Killed) String() string {
	return fmt.Sprintf("%d kills (%d with an announcement under way) and %d more just after a start; %d acknowledged announcements kept; the view was true at most %v after a start",
		k.Kills, k.Unanswered, k.Starting, k.Acknowledged, k.Slowest.Round(time.Millisecond))
}

// announced gives each bearer's service areas, which no two announcements share.
type announced map[modem.TMGI][]modem.SAI

func (a announced) with(b pf.Bearer) announced {
	next := maps.Clone(a)
	if next[b.TMGI] = b.Areas; len(b.Areas) == 0 {
		delete(next, b.TMGI)
	}
	return next
}

func (a announced) equal(b announced) bool { return maps.EqualFunc(a, b, slices.Equal) }

type killer struct {
	Killed
	rig          *rig.Rig
	random       *rand.Rand
	acknowledged announced
}

// Kills sends the daemon SIGKILL in a stream of announcements, changes what is
// on air while it is dead, and starts it again. It fails unless the daemon then
// has all that it acknowledged, and the server's view comes true.
func Kills(ctx context.Context, o rig.Options, count int, random *rand.Rand) (Killed, error) {
	o.Bearers, o.Calls, o.Server.T16 = killBearers, 1, quickMaps
	k := &killer{random: random, acknowledged: announced{}}
	err := withRig(ctx, o, func(r *rig.Rig) error {
		k.rig = r
		for _, b := range r.Bearers {
			k.acknowledged[b.TMGI] = b.Areas
		}
		for ; k.Kills < count; k.Kills++ {
			if err := k.round(ctx); err != nil {
				return fmt.Errorf("kill %d: %w", k.Kills+1, err)
			}
		}
		return nil
	})
	return k.Killed, err
}

func (k *killer) round(ctx context.Context) error {
	unanswered, err := k.announceUntilKilled(ctx)
	if err != nil {
		return err
	}
	setOnAir(k.rig, rig.TMGI(k.random.IntN(killBearers)), k.random.IntN(3) > 0)
	if k.random.IntN(4) == 0 {
		k.killWhileStarting(ctx)
	}
	started := time.Now()
	err = inTurn(
		func() error { return k.rig.Start(ctx) },
		func() error { return k.checkKept(ctx, unanswered) },
		func() error { return awaitTruth(ctx, k.rig, k.rig.Calls, k.receivable()...) },
	)
	k.Slowest = max(k.Slowest, time.Since(started))
	return err
}

func (k *killer) moment() time.Duration { return time.Duration(k.random.Int64N(int64(killWithin))) }

// announceUntilKilled gives the announcement that got no answer.
func (k *killer) announceUntilKilled(ctx context.Context) (unanswered pf.Bearer, err error) {
	alive, dead := context.WithCancel(ctx)
	defer dead()
	process := k.rig.Process
	defer time.AfterFunc(k.moment(), func() { process.Kill(); dead() }).Stop()
	defer k.rig.Kill()
	for {
		b := k.nextAnnouncement()
		if err := k.rig.Server.Announce(alive, b); err != nil {
			if alive.Err() == nil {
				return b, err
			}
			k.Unanswered++
			return b, ctx.Err()
		}
		k.acknowledged = k.acknowledged.with(b)
		k.Acknowledged++
	}
}

// nextAnnouncement never cancels the first bearer, which has the call.
func (k *killer) nextAnnouncement() pf.Bearer {
	n := k.random.IntN(killBearers)
	b := k.rig.Bearers[n]
	b.Areas = []modem.SAI{1, modem.SAI(2 + k.Acknowledged%60000)}
	if n > 0 && k.acknowledged[b.TMGI] != nil && k.random.IntN(3) == 0 {
		b.Areas = nil
	}
	return b
}

func (k *killer) killWhileStarting(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, k.moment())
	defer cancel()
	_ = k.rig.Start(ctx) // cut short on purpose; a lasting fault shows at the next start
	<-ctx.Done()
	k.rig.Kill()
	k.Starting++
}

// checkKept accepts the unanswered announcement as either kept or not.
func (k *killer) checkKept(ctx context.Context, unanswered pf.Bearer) error {
	status, err := k.rig.Status(ctx)
	if err != nil {
		return err
	}
	kept := announced{}
	for _, b := range status.Bearers {
		kept[b.TMGI] = b.ServiceAreas
	}
	if !kept.equal(k.acknowledged) && !kept.equal(k.acknowledged.with(unanswered)) {
		return fmt.Errorf("mbmsd acknowledged the bearers and areas %v, but came back with %v", k.acknowledged, kept)
	}
	k.acknowledged = kept
	return nil
}

func (k *killer) receivable() (tmgis []modem.TMGI) {
	for _, service := range k.rig.Modem.Radio.State().OnAir {
		if k.acknowledged[service.TMGI] != nil {
			tmgis = append(tmgis, service.TMGI)
		}
	}
	return tmgis
}
