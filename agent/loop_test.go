package agent

import (
	"testing"

	"mbmsd/agent/internal/relay"
	"mbmsd/hal/testenv"
)

func TestRoutineNewsWaitsForATimerOrOtherNews(t *testing.T) {
	t.Parallel()
	l := newLoop(nil, nil)
	l.fromRelay(relay.Routine{})
	if len(l.wake) > 0 {
		t.Error("a repeated Map woke the loop")
	}
	testenv.Eventually(t, "the timer", func() bool {
		select {
		case <-l.later.C:
			return true
		default:
			return false
		}
	})
	l.fromRelay(relay.Control{})
	if queued := l.take(nil); len(l.wake) == 0 || len(queued) != 2 || queued[0].news != (relay.Routine{}) {
		t.Errorf("news left the loop asleep, or did not keep its place: %v", queued)
	}
}
