package apiserver_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

func TestReadersCannotLockOutPrivilegedClients(t *testing.T) {
	t.Parallel()
	d, trust := startUntrusting(t)
	fill := func(limit int) (last *wire) {
		for range limit {
			last = connect(t, d.Socket)
			if got := last.call("Monitor", "{}"); got.Error != "" {
				t.Fatal(got)
			}
		}
		_, err := d.Dial(t).Status(t.Context())
		wantError(t, err, api.ErrLimit)
		return last
	}
	fill(apiserver.MaxReaders)
	trust.Store(true)
	last := fill(apiserver.MaxPrivileged)
	if got := d.Counters()["api_connections_refused"]; got != 2 {
		t.Errorf("counted %d refusals", got)
	}
	last.Close() // an idle subscriber's going is noticed without any event
	testenv.Eventually(t, "a free place", func() bool { return d.Dial(t).Join(t.Context(), fire) == nil })
}

func TestRequestSizeIsLimited(t *testing.T) {
	t.Parallel()
	d, trust := startUntrusting(t)
	for _, limit := range []int{apiserver.MaxReaderRequest, apiserver.MaxPrivilegedRequest} {
		message := request("GetStatus", "{}")
		message += strings.Repeat(" ", limit-len(message))
		w := connect(t, d.Socket)
		if got := w.send(message).read(); got.Error != "" {
			t.Errorf("%d octets gave %v", limit, got)
		}
		wantError(t, w.send(message+" ").read().Error, api.ErrLimit)
		w.wantEnd()
		trust.Store(true)
	}
	if got := d.Counters()["api_requests_too_large"]; got != 2 {
		t.Errorf("counted %d", got)
	}
}

func TestReadersArePaced(t *testing.T) {
	t.Parallel()
	d, _ := startUntrusting(t)
	w, start := connect(t, d.Socket), time.Now()
	for range 2 * apiserver.ReaderCallsPerSec {
		if got := w.call("GetStatus", "{}"); got.Error != "" {
			t.Fatal(got)
		}
	}
	if took := time.Since(start); took < 900*time.Millisecond { // a slow machine cannot fail this
		t.Errorf("a burst and a second's worth of calls took %v", took)
	}
}

func TestASlowSubscriberIsDroppedAndSlowsNothing(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	stuck := connect(t, d.Socket)
	stuck.call("Monitor", "{}")
	events, err := d.Dial(t).Monitor(t.Context())
	next := pull(t, events, err)
	padding := strings.Repeat(".", 1000)
	for i := range 2 * apiserver.MaxQueue {
		d.Publish(api.Event{State: strconv.Itoa(i), Reason: padding})
		if got := next(); got.State != strconv.Itoa(i) {
			t.Fatalf("event %d is %s", i, got.State)
		}
	}
	testenv.Eventually(t, "the drop", func() bool { return d.Counters()["api_slow_clients_dropped"] == 1 })
}

func TestASubscriberThatFellBehindIsToldSoWithoutAGap(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	events, err := d.Dial(t).Monitor(t.Context())
	must(t, err)
	for i := range 4 * apiserver.MaxQueue {
		d.Publish(api.Event{State: strconv.Itoa(i), Reason: strings.Repeat(".", 100)})
	}
	seen := 0
	for event, err := range events {
		if err != nil {
			wantError(t, err, api.ErrLimit)
		} else if event.State != strconv.Itoa(seen) {
			t.Fatalf("event %d is %s", seen, event.State)
		}
		seen++
	}
	if seen < apiserver.MaxQueue {
		t.Errorf("saw only %d events", seen)
	}
}
