package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/envelope"
	"mbmsd/agent/internal/locate"
	"mbmsd/agent/internal/relay"
	"mbmsd/modem"
)

// These tests cover what the real process, in board/lab/e2e, cannot be made to show.

func TestFullQueueDropsOnlyWhatIsRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLoop(core.New(core.DefaultSettings()), slog.New(slog.DiscardHandler))
		for range maxQueued + 3 {
			l.fromRelay(relay.Control{})
		}
		l.fromRelay(relay.LinkChanged{})
		go l.fromModem(modem.Down{})
		synctest.Wait()
		batch := l.take(nil)
		if _, kept := batch[len(batch)-1].news.(relay.LinkChanged); !kept || len(batch) != maxQueued+1 || l.dropped.Load() != 3 {
			t.Errorf("%d queued, the last %+v, and %d dropped", len(batch), batch[len(batch)-1], l.dropped.Load())
		}
		synctest.Wait()
		if batch = l.take(batch); len(batch) != 1 || batch[0].event != (core.FromModem{Event: modem.Down{}}) {
			t.Errorf("once there was room, the modem queued %+v", batch)
		}
	})
}

func TestAlarmMovesOnlyEarlier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, began := newAlarm(), time.Now()
		a.set(time.Minute, true)
		a.set(time.Second, true)
		a.set(time.Hour, true)
		a.set(0, false)
		if rang := (<-a.C).Sub(began); rang != time.Second {
			t.Errorf("it rang after %v", rang)
		}
	})
}

func TestHungDiskHoldsAReportOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, began := newLoop(nil, nil), time.Now() // which does not run, so that nothing gets saved
		newSaver(nil, l, nil).catchUp()
		if waited := time.Since(began); waited != catchUpTime {
			t.Errorf("it waited %v", waited)
		}
		l.take(nil)[0].run()
	})
}

func TestEachCauseHasItsRefusal(t *testing.T) {
	for cause, status := range map[error]int{
		core.ErrKey: 488, core.ErrLimit: 488, core.ErrNoLocation: 488, locate.ErrBusy: 503, errors.New("malformed"): 400,
		envelope.Unavailable(core.ErrKey, time.Second): 503,
	} {
		if got := refusalFor(fmt.Errorf("wrapped: %w", cause)).Status; got != status {
			t.Errorf("%v: got %d, want %d", cause, got, status)
		}
	}
}

func TestModemTextCannotSpeakToSystemd(t *testing.T) {
	line := statusLine(api.Status{Modem: api.ModemStatus{Reason: "ERROR\nMAINPID=1"}})
	if line != "No modem: ERROR MAINPID=1" {
		t.Errorf("got %q", line)
	}
}

func TestWarningIsLoggedOncePerSpell(t *testing.T) {
	var log strings.Builder
	w, full := warnings{log: slog.New(slog.NewTextHandler(&log, nil))}, errors.New("disk full")
	for _, err := range []error{full, full, nil, full} {
		w.set(aboutSaving, err)
	}
	if strings.Count(log.String(), "disk full") != 2 || len(w.list()) != 1 {
		t.Errorf("logged %q, and lists %q", log.String(), w.list())
	}
}
