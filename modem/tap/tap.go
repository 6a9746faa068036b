// Package tap reads suspension notices from where the network sends them: the
// scheduling information of the multicast channel, which no known AT or QMI
// message passes on. It works beside any driver.
//
// It is experimental. The notice's layout is unconfirmed, and neither feed has
// been tried on a radio.
package tap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/modem"
)

// Format names a feed.
type Format string

// The values of Format.
const (
	MACLTE Format = "mac-lte" // a pcap in a file or named pipe, as srsUE writes it
	Diag   Format = "diag"    // Qualcomm's diagnostic serial port
)

// Config says what to tap.
type Config struct {
	Format Format
	Path   string
}

// Validate reports whether New would accept c.
func (c Config) Validate() error {
	if c.Format != MACLTE && c.Format != Diag {
		return fmt.Errorf("tap format %.32q: want %q or %q", c.Format, MACLTE, Diag)
	}
	if c.Path == "" {
		return errors.New("the tap needs a path")
	}
	return nil
}

// Status says what a tap has seen since it was made.
type Status struct {
	Open   bool
	Reason string // why it is not

	MCCH       uint64 // area configurations decoded
	Scheduling uint64 // scheduling information decoded
	Matched    uint64 // of Scheduling, what fitted exactly one PMCH of the MCCH
	Earlier    uint64 // of MCCH and Scheduling, what the file held before the tap began
	Notices    uint64 // given, not counting the radio's repeats

	Dropped  uint64 // what could not be read, or not be trusted
	LastDrop string // why, for the latest

	Unknown         uint64   // of Dropped, the logs of unknown versions
	UnknownVersions []string // their names
}

// Tap follows one feed. It is safe for concurrent use.
type Tap struct {
	config  Config
	log     *slog.Logger
	feed    feed
	outbox  *outbox
	decoder *decoder

	active  atomic.Bool
	toggled chan struct{}
}

// New makes a tap that emits modem.Suspension. What a capture file holds by now
// gives no notice. A nil logger is silent.
func New(c Config, log *slog.Logger, emit modem.Emit) (*Tap, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	t := &Tap{config: c, log: cmp.Or(log, slog.New(slog.DiscardHandler)), outbox: newOutbox(emit), toggled: make(chan struct{}, 1)}
	t.decoder = newDecoder(t.outbox.put)
	if c.Format == Diag {
		t.feed = &port{path: c.Path, decoder: t.decoder, wanted: t.active.Load, toggled: t.toggled}
	} else {
		t.feed = newCapture(c.Path, t.decoder)
	}
	return t, nil
}

// Run reads the feed, and opens it again whenever it fails, until ctx ends.
// Nothing is emitted after it returns.
func (t *Tap) Run(ctx context.Context) {
	var delivering sync.WaitGroup
	defer delivering.Wait()
	delivering.Go(func() { t.outbox.deliver(ctx) })
	t.keepOpen(ctx)
}

// SetActive says whether any bearer is being received. A diagnostic port logs
// only while one is. It does not wait for the port.
func (t *Tap) SetActive(active bool) {
	if t.active.Swap(active) == active || t.config.Format != Diag {
		return
	}
	if !active {
		t.decoder.forget() // the MCCH may change while nothing is logged
	}
	signal(t.toggled)
}

// Repeat has the notices that stand emitted once more, for the sake of a bearer
// that has just become active.
func (t *Tap) Repeat() { t.decoder.repeat() }

// Status gives a copy of the counts.
func (t *Tap) Status() (s Status) {
	t.decoder.withStatus(func(current *Status) {
		s = *current
		s.UnknownVersions = slices.Clone(s.UnknownVersions)
	})
	return s
}

// Probe listens without a daemon, until fresh scheduling information has fitted
// the MCCH or the time is up. A modem logs neither unless it receives a bearer.
// The error tells of a feed that could not be read; seeing nothing is none.
//
// A running daemon holds a diagnostic port, and would lose to Probe what comes
// through a pipe. Ask it for its status instead.
func Probe(ctx context.Context, c Config, listen time.Duration) (Status, error) {
	t, err := New(c, nil, func(modem.Event) {})
	if err != nil {
		return Status{}, err
	}
	listening, stop := context.WithTimeout(ctx, listen)
	defer stop()
	t.decoder.matched = stop
	t.SetActive(true)
	opened := false
	err = t.feed.read(listening, func() { opened = true })
	if opened && listening.Err() != nil {
		err = ctx.Err()
	}
	status := t.Status()
	if status.Open = err == nil; !status.Open {
		status.Reason = err.Error()
	}
	return status, err
}

// signal wakes whoever waits on a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
