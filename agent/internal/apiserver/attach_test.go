package apiserver_test

import (
	"context"
	"errors"
	"reflect"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
)

var report = api.Message{RequestURI: "sip:pf@example.org", Headers: []api.Header{{Name: "Content-Type", Value: "text/plain"}}, Body: []byte("listening")}

type sent struct {
	status int
	err    error
}

func send(ctx context.Context, d *apitest.Daemon) <-chan sent {
	result := make(chan sent, 1)
	go func() {
		status, err := d.Send(ctx, report)
		result <- sent{status, err}
	}()
	return result
}

func attach(t *testing.T) (*apitest.Daemon, *api.Client, func() api.Report) {
	d := apitest.Start(t, attachedMode)
	client := d.Dial(t)
	reports, err := client.Attach(t.Context())
	return d, client, pull(t, reports, err)
}

func TestReportsCompleteInAnyOrder(t *testing.T) {
	t.Parallel()
	d, client, next := attach(t)
	ctx := t.Context()
	first, firstReport := send(ctx, d), next()
	second, secondReport := send(ctx, d), next()
	if !reflect.DeepEqual(firstReport.Message, &report) {
		t.Errorf("the client got %+v", firstReport.Message)
	}
	must(t, client.Complete(ctx, secondReport.ID, 403))
	if got := <-second; got != (sent{status: 403}) {
		t.Errorf("Send gave %v", got)
	}
	must(t, client.Fail(ctx, firstReport.ID, errors.New("no\x1b[2J route")))
	wantFailure(t, (<-first).err, `"no\x1b[2J route"`)
	wantError(t, client.Complete(ctx, firstReport.ID, 200), api.ErrNoSuchReport)
}

func TestAnAbandonedReportIsWithdrawnBeforeTheNext(t *testing.T) {
	t.Parallel()
	d, client, next := attach(t)
	ctx, abandon := context.WithCancel(t.Context())
	result, stale := send(ctx, d), next()
	abandon()
	wantError(t, (<-result).err, context.Canceled)
	send(t.Context(), d)
	if got := next(); got != (api.Report{ID: stale.ID, Withdrawn: true}) {
		t.Errorf("got %+v, want the withdrawal of %d", got, stale.ID)
	}
	if got := next(); got.Message == nil || got.ID == stale.ID {
		t.Errorf("got %+v, want a new report", got)
	}
	wantError(t, client.Complete(t.Context(), stale.ID, 200), api.ErrNoSuchReport)
}

func TestSendFailsAtOnceWithoutAClient(t *testing.T) {
	t.Parallel()
	d, client, next := attach(t)
	result := send(t.Context(), d)
	next()
	client.Close()
	wantFailure(t, (<-result).err, "went away")
	wantFailure(t, (<-send(t.Context(), d)).err, "no call client is attached")
	waitForCalls(t, d, "Attached(true)", "Attached(false)")
}

func TestCloseFailsPendingReports(t *testing.T) {
	t.Parallel()
	d, _, next := attach(t)
	result := send(context.Background(), d)
	next()
	must(t, d.Close())
	wantFailure(t, (<-result).err, "went away")
	waitForCalls(t, d, "Attached(true)")
}

func TestOnlyOneClientIsAttached(t *testing.T) {
	t.Parallel()
	d, _, _ := attach(t)
	_, err := d.Dial(t).Attach(t.Context())
	wantError(t, err, api.ErrAlreadyAttached)
	waitForCalls(t, d, "Attached(true)")
}

func TestPendingReportsAreLimited(t *testing.T) {
	t.Parallel()
	d, _, next := attach(t)
	for range apiserver.MaxReports {
		send(t.Context(), d)
		next()
	}
	wantError(t, (<-send(t.Context(), d)).err, apiserver.ErrLimit)
}

func TestAttachedMethodsNeedAttachedMode(t *testing.T) {
	t.Parallel()
	w := connect(t, apitest.Start(t, apiserver.Options{}).Socket)
	for _, method := range []string{"Receive", "Attach", "Complete", "SetCSK"} {
		wantError(t, w.call(method, "{}").Error, api.ErrNotAttachedMode)
	}
}
