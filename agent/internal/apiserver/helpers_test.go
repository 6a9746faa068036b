package apiserver_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

var (
	attachedMode = apiserver.Options{AttachedMode: true}
	fire         = api.Session{Group: "sip:fire@example.org", SessionID: "sip:1@example.org", Deliver: []string{"127.0.0.1:6000"}}
)

// startUntrusting starts a daemon that takes clients for readers until the switch is set.
func startUntrusting(t *testing.T) (*apitest.Daemon, *atomic.Bool) {
	trust := new(atomic.Bool)
	return apitest.StartWith(t, apiserver.ListenTrusting(trust.Load), attachedMode), trust
}

// wire is a client that sends whatever it is told to.
type wire struct {
	*net.UnixConn
	t       testing.TB
	replies *bufio.Reader
}

type wireReply struct {
	Error      api.ErrorKind
	Continues  bool
	Parameters map[string]any
}

func connect(t testing.TB, socket string) *wire {
	t.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return &wire{conn, t, bufio.NewReader(conn)}
}

// send ignores a failure, which the next read shows.
func (w *wire) send(message string) *wire {
	_, _ = io.WriteString(w, message+"\x00")
	return w
}

func (w *wire) read() (r wireReply) {
	w.t.Helper()
	message, err := w.replies.ReadBytes(0)
	must(w.t, err)
	must(w.t, json.Unmarshal(message[:len(message)-1], &r))
	return r
}

func (w *wire) call(method, parameters string) wireReply {
	w.t.Helper()
	return w.send(request(method, parameters)).read()
}

func (w *wire) wantEnd() {
	w.t.Helper()
	if _, err := w.replies.ReadByte(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Fatalf("the connection is still open: %v", err)
	}
}

func request(method, parameters string) string {
	more := method == "Monitor" || method == "Attach"
	return fmt.Sprintf(`{"method":"%s.%s","more":%t,"parameters":%s}`, api.Interface, method, more, parameters)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func wantFailure(t testing.TB, got error, want string) {
	t.Helper()
	if got == nil || !strings.Contains(got.Error(), want) {
		t.Fatalf("got error %v, want one with %q", got, want)
	}
}

func waitForCalls(t testing.TB, d *apitest.Daemon, want ...string) {
	t.Helper()
	testenv.Eventually(t, "the backend's calls", func() bool { return len(d.Calls()) >= len(want) })
	if got := d.Calls(); !slices.Equal(got, want) {
		t.Fatalf("the backend got %q, want %q", got, want)
	}
}

// pull gives a function that gives a stream's next element.
func pull[T any](t testing.TB, stream iter.Seq2[T, error], err error) func() T {
	t.Helper()
	must(t, err)
	next, stop := iter.Pull2(stream)
	t.Cleanup(stop)
	return func() T {
		t.Helper()
		item, err, _ := next()
		must(t, err)
		return item
	}
}
