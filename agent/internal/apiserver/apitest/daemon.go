// Package apitest puts a small stand-in for the daemon behind the real API
// server. Only tests import it.
package apitest

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Daemon is an apiserver.Backend that keeps sessions and notes what else it is asked.
type Daemon struct {
	*apiserver.Server
	Socket string

	mu       sync.Mutex
	status   api.Status
	owners   map[mcptt.URI]apiserver.Client
	sessions map[mcptt.URI]api.Session
	calls    []string
	before   func(method string) error
}

// Listen is apiserver.Listen or a variant of it.
type Listen func(apiserver.Options, apiserver.Backend) (*apiserver.Server, error)

// New starts a daemon. The caller closes it.
func New(listen Listen, o apiserver.Options) (d *Daemon, err error) {
	d = &Daemon{Socket: o.Socket, owners: map[mcptt.URI]apiserver.Client{}, sessions: map[mcptt.URI]api.Session{}}
	d.mu.Lock() // a client may come before listen returns
	defer d.mu.Unlock()
	d.Server, err = listen(o, d)
	return d, err
}

// Start runs a daemon until the test ends, on a socket of its own unless o names one.
func Start(t testing.TB, o apiserver.Options) *Daemon { return StartWith(t, apiserver.Listen, o) }

// StartWith is Start with another way to listen.
func StartWith(t testing.TB, listen Listen, o apiserver.Options) *Daemon {
	t.Helper()
	if o.Socket == "" {
		o.Socket = SocketPath(t)
	}
	d, err := New(listen, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	return d
}

// SocketPath gives a path in a folder that any user can enter. One under
// t.TempDir would hold the test's name, and could be too long for a socket.
func SocketPath(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "api")
	if err == nil {
		t.Cleanup(func() { os.RemoveAll(dir) })
		err = os.Chmod(dir, 0o755)
	}
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, "s")
}

// Dial gives a client that lasts until the test ends.
func (d *Daemon) Dial(t testing.TB) *api.Client {
	t.Helper()
	client, err := api.Dial(t.Context(), d.Socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	return client
}

// SetStatus sets what Status gives, before the sessions that clients joined.
func (d *Daemon) SetStatus(status api.Status) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status = status
}

// Before sets a hook that may delay any Backend method, or fail one that can fail.
func (d *Daemon) Before(hook func(method string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.before = hook
}

// Calls lists the Backend calls so far, each as its name and arguments.
func (d *Daemon) Calls() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.calls)
}

// Sessions lists the sessions that clients hold.
func (d *Daemon) Sessions() []api.Session {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.sessions))
}

// do runs the hook, then notes the call and runs its body, if any, under the lock.
func (d *Daemon) do(method, args string, body func() error) error {
	d.mu.Lock()
	before := d.before
	d.mu.Unlock()
	if before != nil {
		if err := before(method); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.calls = append(d.calls, method+"("+args+")")
	if body == nil {
		return nil
	}
	return body()
}

const unmapped = "the group is not mapped to a bearer"

// Status implements apiserver.Backend.
func (d *Daemon) Status(context.Context) (status api.Status, err error) {
	err = d.do("Status", "", func() error {
		status = d.status
		status.Sessions = slices.Clone(status.Sessions)
		for _, id := range slices.Sorted(maps.Keys(d.sessions)) {
			status.Sessions = append(status.Sessions, api.SessionStatus{
				Group: d.sessions[id].Group, SessionID: id, Path: api.Unicast, UnicastNeeded: true, Reason: unmapped})
		}
		return nil
	})
	return status, err
}

// Join implements apiserver.Backend.
func (d *Daemon) Join(_ context.Context, c apiserver.Client, s api.Session) error {
	return d.do("Join", string(s.SessionID), func() error {
		if d.owners[s.SessionID] != 0 {
			return fmt.Errorf("%w: %s", apiserver.ErrSessionExists, s.SessionID)
		}
		d.owners[s.SessionID], d.sessions[s.SessionID] = c, s
		d.Publish(api.Event{Kind: api.KindSession, SessionID: s.SessionID, Group: s.Group, Path: api.Unicast, UnicastNeeded: new(true), Reason: unmapped})
		return nil
	})
}

// Update implements apiserver.Backend.
func (d *Daemon) Update(_ context.Context, c apiserver.Client, s api.Session) error {
	return d.do("Update", string(s.SessionID), func() error {
		if d.owners[s.SessionID] != c {
			return fmt.Errorf("%w: %s", apiserver.ErrNoSuchSession, s.SessionID)
		}
		d.sessions[s.SessionID] = s
		return nil
	})
}

// Leave implements apiserver.Backend.
func (d *Daemon) Leave(_ context.Context, _ apiserver.Client, id mcptt.URI) error {
	return d.do("Leave", string(id), func() error {
		if d.owners[id] == 0 {
			return fmt.Errorf("%w: %s", apiserver.ErrNoSuchSession, id)
		}
		d.end(id)
		return nil
	})
}

// Gone implements apiserver.Backend.
func (d *Daemon) Gone(c apiserver.Client) {
	_ = d.do("Gone", "", func() error {
		for id, owner := range d.owners {
			if owner == c {
				d.end(id)
			}
		}
		return nil
	})
}

func (d *Daemon) end(id mcptt.URI) {
	d.Publish(api.Event{Kind: api.KindSession, SessionID: id, Group: d.sessions[id].Group, State: api.StateLeft})
	delete(d.owners, id)
	delete(d.sessions, id)
}

// Notify implements apiserver.Backend.
func (d *Daemon) Notify(_ context.Context, s modem.Suspension) error {
	return d.do("Notify", fmt.Sprint(s.State, s.TMGIs, s.Others), nil)
}

// Receive implements apiserver.Backend, and accepts every message.
func (d *Daemon) Receive(_ context.Context, m api.Message) (api.Response, error) {
	return api.Response{Status: 200, Reason: "OK"}, d.do("Receive", fmt.Sprintf("%s %v %q", m.RequestURI, m.Headers, m.Body), nil)
}

// SetCSK implements apiserver.Backend.
func (d *Daemon) SetCSK(_ context.Context, id uint32, key []byte) error {
	return d.do("SetCSK", fmt.Sprintf("%X %s", id, key), nil)
}

// Attached implements apiserver.Backend.
func (d *Daemon) Attached(attached bool) { _ = d.do("Attached", fmt.Sprint(attached), nil) }
