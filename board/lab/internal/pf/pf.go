// Package pf is a participating MCPTT function, as far as MBMS goes: the
// signalling of TS 24.379 14.2 and the media plane of TS 24.380 10.2. It also
// stands in for the IMS core and the controlling function. It authenticates
// nobody, and is for the bench only.
package pf

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/kmstest"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// The lab's usual identities.
const (
	Domain                    = "mcptt.example.org"
	KMSName                   = "kms." + Domain
	DefaultIdentity mcptt.URI = "sip:pf@" + Domain
	DefaultUser     mcptt.URI = "sip:alice@" + Domain
	DefaultPublicID mcptt.URI = "sip:alice@ims.example.org"
)

// Options set a Function up. The functions are called with its lock held, and
// so must not call it. They may keep a packet but not change it.
type Options struct {
	Identity mcptt.URI // DefaultIdentity if empty

	// Broadcast sends on a bearer, and Unicast to one client. Nil sends nothing.
	Broadcast func(bearer modem.TMGI, to netip.AddrPort, packet []byte)
	Unicast   func(to netip.AddrPort, packet []byte)
	// Say, unless nil, is told what happens, a line at a time.
	Say func(string)

	Source netip.Addr   // if valid, the SDP names it as the only sender
	KMS    *kmstest.KMS // if set, subchannel control is protected
	Form   usage.Form
	Early  bool // write subchannel control as early Release 13 did

	// The timers of TS 24.380 10.2: 30 s, 500 ms and 200 ms if zero.
	T15, T16, T17 time.Duration
	// Overlap is how long unicast goes on after a client moves to broadcast;
	// 200 ms if zero. The other way round, the broadcast simply goes on.
	Overlap time.Duration
}

// Carrier takes a MESSAGE to a client and brings back the final response.
type Carrier func(context.Context, api.Message) (api.Response, error)

// Client is a user whom the Function serves.
type Client struct {
	ID, PublicID mcptt.URI
	Carrier      Carrier
}

// Function is safe for concurrent use.
type Function struct {
	options Options
	control subchannel.Sender

	mu      sync.Mutex
	closed  bool
	clients []*client
	bearers map[modem.TMGI]Bearer
	lines   []netip.AddrPort // every GPMS ever announced, in the SDP's order
	calls   []*Call
	keys    keys
	fault   Fault
	reports []Report
}

type client struct {
	Client
	view    View
	wrapped wrappedKey
	musiks  map[uint32]bool // the MuSiKs it has accepted, by id
}

// New gives a Function with no clients, bearers or calls.
func New(o Options) (*Function, error) {
	o.Identity = cmp.Or(o.Identity, DefaultIdentity)
	o.T15, o.T16, o.T17 = cmp.Or(o.T15, 30*time.Second), cmp.Or(o.T16, 500*time.Millisecond), cmp.Or(o.T17, 200*time.Millisecond)
	o.Overlap = cmp.Or(o.Overlap, 200*time.Millisecond)
	if o.Broadcast == nil {
		o.Broadcast = func(modem.TMGI, netip.AddrPort, []byte) {}
	}
	if o.Unicast == nil {
		o.Unicast = func(netip.AddrPort, []byte) {}
	}
	f := &Function{options: o, control: subchannel.Sender{SSRC: mcptt.SSRC(rand.Uint32()), Early: o.Early}, bearers: map[modem.TMGI]Bearer{}}
	return f, f.Rekey()
}

// Serve adds a client, or changes how one is reached.
func (f *Function) Serve(c Client) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if known := f.client(c.ID); known != nil {
		known.Client = c
		return
	}
	f.clients = append(f.clients, &client{Client: c, view: newView(), musiks: map[uint32]bool{}})
}

// Close stops all talkers and timers, and tells no client.
func (f *Function) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
}

func (f *Function) client(id mcptt.URI) *client {
	return find(f.clients, func(c *client) bool { return c.ID.Same(id) })
}

func (f *Function) clientAt(publicID mcptt.URI) *client {
	return find(f.clients, func(c *client) bool { return c.PublicID.Same(publicID) })
}

func find[T any](all []*T, matches func(*T) bool) *T {
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i]
	}
	return nil
}

func (f *Function) say(format string, args ...any) {
	if f.options.Say != nil {
		f.options.Say(fmt.Sprintf(format, args...))
	}
}

// timer runs functions under the Function's lock, and none once it is stopped.
type timer struct{ run int }

func (t *timer) stop() { t.run++ }

func (f *Function) start(t *timer, d time.Duration, expire func()) {
	t.stop()
	run := t.run
	time.AfterFunc(d, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if t.run == run && !f.closed {
			expire()
		}
	})
}
