package supervise

import (
	"errors"
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mbmsd/modem"
)

var errRefused = errors.New("refused")

func slowCalls(r *rig, _ *Options) { r.callTakes = time.Second }

func TestStateComesBeforeReadyAndRunClosesTheDriver(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.openEmits = modem.CellChanged{} }, func(r *rig) {
		r.wantEvents("CellChanged", "Ready")
		if opens := r.pass(24 * time.Hour); opens != 0 {
			t.Errorf("a healthy modem was reopened %d times", opens)
		}
		r.stop()
		r.wantCalls("close")
		r.wantEvents()
	})
}

func TestRequestsKeepTheirOrderAndCoalesce(t *testing.T) {
	inRig(t, slowCalls, func(r *rig) {
		r.activate(1)
		r.wantCalls("activate 1")
		r.activate(2)
		r.Watch(modem.Interest{Location: true})
		r.activate(3)
		r.Deactivate(tmgi(4))
		r.Activate(modem.Activation{TMGI: tmgi(2), LiveCall: true})
		r.Deactivate(tmgi(3))
		r.activate(4)
		r.Watch(modem.Interest{Bearers: make([]modem.TMGI, 2)})
		r.pass(time.Minute)
		r.wantCalls("activate 2 live", "watch 2", "deactivate 4", "deactivate 3", "activate 4")
		r.wantEvents("Ready", "Activated 1", "Activated 2", "Activated 4")
	})
}

func TestRefusedActivationIsAnsweredByLost(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.callErrs = map[string]error{"activate 1": errRefused} }, func(r *rig) {
		r.activate(1)
		r.pass(time.Minute)
		r.wantCalls("activate 1")
		r.wantEvents("Ready", "Lost 1: refused")
	})
}

func TestAnswerToACancelledActivationIsNotTakenForALaterOne(t *testing.T) {
	inRig(t, slowCalls, func(r *rig) {
		r.activate(1)
		r.wantCalls("activate 1")
		r.Deactivate(tmgi(1))
		r.activate(1)
		r.pass(1500 * time.Millisecond)
		r.current().emit(modem.Lost{TMGI: tmgi(1), Cause: errRefused})
		r.pass(time.Second)
		r.wantEvents("Ready")
		r.pass(time.Second)
		r.wantEvents("Activated 1")
	})
}

func TestDownWaitsForNeitherARequestNorClose(t *testing.T) {
	inRig(t, slowCalls, func(r *rig) {
		r.pass(time.Hour)
		r.activate(1)
		r.activate(2)
		old := r.current()
		old.end(modem.ErrRestarted)
		r.wantEvents("Ready", "Down: modem restarted")

		old.emit(modem.CellChanged{})
		r.activate(3)
		r.pass(time.Minute)
		r.wantEvents("Ready")
		r.wantCalls("activate 1", "close")
	})
}

func TestInterestOutlastsDown(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.openErr = modem.ErrNotReady }, func(r *rig) {
		r.Watch(modem.Interest{Bearers: make([]modem.TMGI, 3)})
		r.with(func() { r.openErr = nil })
		r.pass(time.Minute)
		r.current().end(modem.ErrRestarted)
		r.pass(time.Minute)
		r.wantCalls("watch 3", "close", "watch 3")
	})
}

func TestRequestMadeFromWithinReadyIsPerformed(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.openTakes = time.Second }, func(r *rig) {
		r.emitting.Lock()
		r.emit = func(e modem.Event) {
			if _, ready := e.(modem.Ready); ready {
				r.activate(1)
			}
		}
		r.emitting.Unlock()
		r.pass(time.Minute)
		r.wantCalls("activate 1")
	})
}

func TestFailedDeactivate(t *testing.T) {
	refuse := func(r *rig, _ *Options) { r.callErrs = map[string]error{"deactivate 1": errRefused} }
	t.Run("is repeated without holding up others", func(t *testing.T) {
		inRig(t, refuse, func(r *rig) {
			r.Deactivate(tmgi(1))
			r.activate(2)
			r.wantCalls("deactivate 1", "activate 2")
			r.with(func() { r.callErrs = nil })
			r.pass(time.Hour)
			r.wantCalls("deactivate 1")
			r.wantEvents("Ready", "Activated 2")
		})
	})
	t.Run("ends in a new driver", func(t *testing.T) {
		inRig(t, refuse, func(r *rig) {
			r.Deactivate(tmgi(1))
			r.pass(time.Hour)
			r.wantCalls("deactivate 1", "deactivate 1", "deactivate 1", "deactivate 1", "close")
			r.wantEvents("Ready", "Down: reopening the modem after 4 failures: refused", "Ready")
		})
	})
	t.Run("does not undo a later Activate", func(t *testing.T) {
		for _, takes := range []time.Duration{0, time.Second} {
			inRig(t, refuse, func(r *rig) {
				r.with(func() { r.callTakes = takes })
				r.Deactivate(tmgi(1))
				r.wantCalls("deactivate 1")
				r.activate(1)
				r.pass(time.Hour)
				r.wantCalls("activate 1")
				r.wantEvents("Ready", "Activated 1")
			})
		}
	})
}

func TestFailedWatchIsRepeated(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.callErrs = map[string]error{"watch 0": errRefused} }, func(r *rig) {
		r.Watch(modem.Interest{Location: true})
		r.wantCalls("watch 0")
		r.with(func() { r.callErrs = nil })
		r.pass(time.Hour)
		r.wantCalls("watch 0")
	})
}

func TestOverflowTakesTheModemDown(t *testing.T) {
	inRig(t, slowCalls, func(r *rig) {
		r.activate(0)
		r.wantCalls("activate 0")
		for i := range 2 * MaxQueued {
			r.Deactivate(tmgi(1 + i%MaxQueued))
			r.activate(1 + i%MaxQueued)
		}
		r.wantEvents("Ready")
		r.activate(MaxQueued + 1)
		r.wantEvents("Down: " + errOverflow.Error())
	})
}

func TestDownIsRepeatedOnlyForANewCauseOrNewState(t *testing.T) {
	inRig(t, func(r *rig, _ *Options) { r.openErr = modem.ErrNotReady }, func(r *rig) {
		r.pass(time.Hour)
		r.wantEvents("Down: modem is not ready")
		r.with(func() { r.openErr = errRefused })
		r.pass(time.Hour)
		r.wantEvents("Down: refused")
		r.with(func() { r.openEmits = modem.Malformed{} })
		r.pass(usualInterval)
		r.wantEvents("Malformed")
		r.with(func() { r.openEmits = modem.CellChanged{} })
		r.pass(usualInterval)
		r.wantEvents("CellChanged", "Down: refused")
	})
}

// However requests, failures and time interleave, the modem ends up holding
// what was asked for last.
func TestQueueConvergesOnTheLastRequest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q queue
		var now time.Time
		wanted, held := map[modem.TMGI]bool{}, map[modem.TMGI]bool{}
		step := func(fails bool) {
			r := q.current
			switch q.current = nil; {
			case r == nil:
				q.take(now)
			case r.verb == activate:
				held[r.TMGI] = true
			case fails && r.failures+1 < maxAttempts:
				if !q.retry(*r, now) {
					t.Fatal("gave up early")
				}
			default:
				delete(held, r.TMGI)
			}
		}
		ask := func(v verb) func(*rapid.T) {
			return func(t *rapid.T) {
				id := tmgi(rapid.IntRange(1, 3).Draw(t, "TMGI"))
				if wanted[id] = true; v == deactivate {
					delete(wanted, id)
				}
				if err := q.add(request{verb: v, Activation: modem.Activation{TMGI: id}}); err != nil || len(q.waiting) > 6 {
					t.Fatal(err, q.waiting)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"activate":   ask(activate),
			"deactivate": ask(deactivate),
			"step":       func(t *rapid.T) { step(rapid.Bool().Draw(t, "fails")) },
			"wait":       func(*rapid.T) { now = now.Add(retryDelay / 2) },
		})
		for ; len(q.waiting) > 0 || q.current != nil; now = now.Add(retryDelay / 8) {
			step(false)
		}
		if !maps.Equal(held, wanted) {
			t.Fatalf("held %v, wanted %v", held, wanted)
		}
	})
}
