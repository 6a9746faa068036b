// Package relay is the daemon's packet edge. It joins subchannels on the modem's
// link, merges each session's broadcast and unicast packets into one stream for
// the call client, and passes subchannel control messages up as events.
//
// One goroutine moves all packets. A second, the keeper, makes the slow system
// calls: joins, routes and link state. A third waits for news of the link.
package relay

import (
	"cmp"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/hal/mcast"
	"mbmsd/hal/netif"
)

// Limits on what a Relay holds.
const (
	MaxSessions    = 1024
	MaxSubchannels = 4096
	MaxTargets     = 16 // in each of a session's two lists
)

// Options configure a Relay.
type Options struct {
	User mcptt.URI
	// StateDir holds link.json, by which changes to the link are undone after a crash.
	StateDir                     string
	AllowClearBearerAnnouncement bool
	// Trace, if set, is shown control messages in the clear. It is called as
	// emit is, and must not keep the slice.
	Trace  func(mcptt.Subchannel, []byte)
	Logger *slog.Logger
}

// Event is a LinkChanged, JoinChanged, Control or Routine.
type Event interface{ event() }

// LinkChanged tells of the link's state, first after SetLink and then on each change.
type LinkChanged struct {
	Name   string
	Up     bool
	Reason string // why it is not up
}

// JoinChanged answers each Join, and tells of each change from then until Leave.
// Joined means that the subchannel's packets will reach us if the modem delivers them.
type JoinChanged struct {
	Subchannel mcptt.Subchannel
	Joined     bool
	Reason     string // why not
}

// Control is a message that met its subchannel's Protection.
type Control struct {
	Subchannel mcptt.Subchannel
	Message    subchannel.Message
}

// Routine is a Control that can wait a little: the timely repeat of a Map, while
// for some seconds there has been no other news and no change of subchannels.
type Routine Control

func (LinkChanged) event() {}
func (JoinChanged) event() {}
func (Control) event()     {}
func (Routine) event()     {}

// Key opens the SRTCP packets whose MKI is its ID, writing from the start of dst.
type Key interface {
	ID() uint32
	Open(dst, packet []byte) ([]byte, error)
}

// Protection says which control messages a subchannel accepts.
type Protection struct {
	Required bool  // those in the clear are dropped
	Keys     []Key // MSCCKs
}

// Relay is safe for concurrent use. No method but Close waits for a join or a route.
type Relay struct {
	options Options
	emit    func(Event)
	poller  *mcast.Poller
	watcher *netif.Watcher
	wake    chan struct{} // the keeper has work
	running sync.WaitGroup

	// mu guards what follows and all that it points to. It is held while packets
	// are read and sent and while emit runs, none of which blocks.
	mu       sync.Mutex
	closed   bool
	linkName string
	work     work
	subs     map[mcptt.Subchannel]*subscription
	sessions map[mcptt.URI]*session
	targets  map[mcast.Target]*target
	ports    []*port // by socket ID
	maps     mapCache
	newsAt   time.Duration // of the last thing that was not routine
	counts   [counterCount]uint64
	scratch
}

// New starts a Relay with no link. emit must neither block nor call the Relay.
// It may be called from any goroutine, also from within the Relay's methods,
// but never from two at once.
func New(options Options, emit func(Event)) (*Relay, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	poller, err := mcast.NewPoller()
	if err != nil {
		return nil, fmt.Errorf("start relay: %w", err)
	}
	watcher, err := netif.Watch()
	if err != nil {
		poller.Close()
		return nil, fmt.Errorf("start relay: %w", err)
	}
	r := &Relay{
		options:  options,
		emit:     emit,
		poller:   poller,
		watcher:  watcher,
		wake:     make(chan struct{}, 1),
		subs:     map[mcptt.Subchannel]*subscription{},
		sessions: map[mcptt.URI]*session{},
		targets:  map[mcast.Target]*target{},
		maps:     mapCache{},
		scratch:  newScratch(),
	}
	r.running.Go(newKeeper(r, journalIn(options.StateDir)).run)
	r.running.Go(func() { poller.Run(r.serve) })
	r.running.Go(func() { watcher.Run(r.linkNews) })
	return r, nil
}

// Close leaves every subchannel and takes back all changes to the link. No event follows it.
func (r *Relay) Close() {
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return
	}
	for _, sub := range r.subs {
		r.leave(sub)
	}
	for _, s := range r.sessions {
		r.remove(s)
	}
	r.closed = true
	r.wakeKeeper()
	r.mu.Unlock()

	r.poller.Stop()
	r.watcher.Close()
	r.running.Wait()
	r.poller.Close()
}

// AllowClearBearerAnnouncement changes the option of that name.
func (r *Relay) AllowClearBearerAnnouncement(allow bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.options.AllowClearBearerAnnouncement = allow
}

// SetLink names the modem's link, which need not exist. Subchannels move with it.
func (r *Relay) SetLink(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.linkName = name
	r.work.named, r.work.refresh = true, true
	r.wakeKeeper()
}

func (r *Relay) linkNews(change netif.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if change.Lost != 0 {
		r.work.losses = append(r.work.losses, change)
	}
	r.work.refresh = true
	r.wakeKeeper()
}

func (r *Relay) wakeKeeper() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// CleanUp undoes the changes to a link that a killed Relay has left behind.
func CleanUp(stateDir string, log *slog.Logger) { netif.Recover(journalIn(stateDir), log) }

func journalIn(stateDir string) netif.Journal {
	if stateDir == "" {
		return ""
	}
	return netif.Journal(filepath.Join(stateDir, "link.json"))
}
