package api_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/agent/mcptt"
	"mbmsd/hal/testenv"
)

func TestPythonExample(t *testing.T) {
	t.Parallel()
	python := testenv.Tool(t, "python3")
	socket, stop := daemonWithACall()
	defer stop()
	run := func(group string) (string, error) {
		output, err := exec.CommandContext(t.Context(), python, "examples/follow_session.py", socket, group, "sip:1@example.org", "127.0.0.1:6000").CombinedOutput()
		return string(output), err
	}
	if got, err := run("fire"); err == nil || !strings.HasPrefix(got, "org.mbmsd.daemon.Invalid: ") {
		t.Errorf("with a bad group: %v\n%s", err, got)
	}
	const want = "unicast, keep unicast: the group is not mapped to a bearer\nbroadcast, may drop unicast: mapped\nleft\n"
	if got, err := run("sip:fire@example.org"); err != nil || got != want {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestACancelledCallLeavesTheClientUsable(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	client := d.Dial(t)
	ctx, cancel := context.WithCancel(t.Context())
	resume := make(chan struct{})
	d.Before(func(string) error {
		cancel()
		<-resume
		return nil
	})
	if _, err := client.Status(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("the cancelled call gave %v", err)
	}
	close(resume)
	if err := client.Leave(t.Context(), "sip:1@example.org"); !errors.Is(err, api.ErrNoSuchSession) {
		t.Errorf("the next call gave %v", err)
	}
}

func TestConcurrentCallsGetTheirOwnReplies(t *testing.T) {
	t.Parallel()
	client := apitest.Start(t, apiserver.Options{}).Dial(t)
	var calls sync.WaitGroup
	for i := range 50 {
		calls.Go(func() {
			id := fmt.Sprintf("sip:%d@example.org", i)
			if err := client.Leave(t.Context(), mcptt.URI(id)); err == nil || !strings.HasSuffix(err.Error(), id) {
				t.Errorf("Leave(%s) gave %v", id, err)
			}
		})
	}
	calls.Wait()
}

func TestAStreamEndsWithItsCause(t *testing.T) {
	t.Parallel()
	for ender, want := range map[string]error{"context": context.Canceled, "client": api.ErrDisconnected, "daemon": api.ErrDisconnected} {
		d := apitest.Start(t, apiserver.Options{})
		client := d.Dial(t)
		ctx, cancel := context.WithCancel(t.Context())
		events, err := client.Monitor(ctx)
		check(err)
		d.Publish(api.Event{Kind: api.KindModem})
		var got []error
		for _, err := range events {
			got = append(got, err)
			map[string]func(){"context": cancel, "client": func() { client.Close() }, "daemon": func() { d.Close() }}[ender]()
		}
		if cancel(); len(got) != 2 || got[0] != nil || !errors.Is(got[1], want) {
			t.Errorf("ended by the %s, the stream gave %v", ender, got)
		}
	}
}

func TestAnIdleClientLearnsThatTheDaemonHasGone(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{})
	client := d.Dial(t)
	d.Close()
	<-client.Done()
	if _, err := client.Status(t.Context()); !errors.Is(err, api.ErrDisconnected) {
		t.Errorf("Status gave %v", err)
	}
	if err := client.Close(); err != nil {
		t.Errorf("Close gave %v", err)
	}
}
