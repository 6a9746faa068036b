package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// Sizes, in octets, of the two files of a trace together.
const (
	DefaultMaxSize = 4 << 20
	MinSize        = 64 << 10
)

// What waits for the disk is bounded in number and in octets. Subchannel control,
// which mostly repeats itself, gets half, so that a flood of it costs no other record.
const (
	maxQueued     = 4096
	maxQueuedSize = 1 << 20
)

// Options say where a trace goes.
type Options struct {
	// Path gets the latest records. Those before them are in Path + ".1".
	Path    string
	MaxSize int64  // DefaultMaxSize if 0
	Comment string // for the head of each file
	// Identities are masked wherever they turn up, and not only in a URI.
	Identities []string
	// Trouble, unless nil, is told when writing fails, and nil when it works again.
	Trouble func(error)
}

// Recorder takes records from any goroutine and never makes it wait for the
// disk. The zero value is off, and then has no goroutine, buffer or file.
// Start and Stop are for one goroutine.
type Recorder struct {
	on       atomic.Bool
	written  atomic.Uint64
	dropped  atomic.Uint64
	messages atomic.Uint32 // numbers those of an attached call client

	mu         sync.Mutex
	queue      []Record
	queuedSize int
	gap        uint64 // records dropped since the last one queued
	driver     driverState
	wake       chan struct{} // nil while off
	ended      chan error
}

// driverState is what a file that begins now has to say of the modem's driver.
type driverState struct {
	setup    *Setup // nil unless the daemon looks after a modem
	interest *modem.Interest
}

func (s *driverState) follow(n *Note) {
	switch n.Step {
	case Start:
		s.setup = n.Setup
	case Stop:
		s.setup = nil
	case Watch:
		s.interest = n.Interest
	}
}

// Start begins a new file. The Recorder must be off.
func (r *Recorder) Start(o Options) error {
	o.MaxSize = cmp.Or(o.MaxSize, DefaultMaxSize)
	if o.MaxSize < MinSize {
		return fmt.Errorf("trace to %s: %d octets are too few; want at least %d", o.Path, o.MaxSize, MinSize)
	}
	w := &writer{Options: o, masker: newMasker(o.Identities)}
	if err := w.open(); err != nil {
		return err
	}
	wake, ended := make(chan struct{}, 1), make(chan error, 1)
	r.mu.Lock()
	w.driver, r.wake, r.ended, r.gap = r.driver, wake, ended, 0
	r.on.Store(true)
	r.mu.Unlock()
	go func() { ended <- r.drain(w, wake) }()
	return nil
}

// Stop writes what is queued and closes the file, if there is one. It fails if
// the last records could not be written.
func (r *Recorder) Stop() error {
	r.mu.Lock()
	wake, ended := r.wake, r.ended
	r.wake = nil
	r.on.Store(false)
	r.mu.Unlock()
	if wake == nil {
		return nil
	}
	close(wake)
	return <-ended
}

func (r *Recorder) drain(w *writer, wake <-chan struct{}) error {
	for range wake {
		r.mu.Lock()
		batch := r.queue
		r.queue, r.queuedSize = nil, 0
		r.mu.Unlock()
		for _, record := range batch {
			if w.write(record) {
				r.written.Add(1)
			} else {
				r.dropped.Add(1)
			}
		}
	}
	return w.close()
}

// Counters gives every counter by name, over all traces so far.
func (r *Recorder) Counters() map[string]uint64 {
	return map[string]uint64{"trace_records": r.written.Load(), "trace_dropped": r.dropped.Load()}
}

// Modem is a modem.Tracer.
func (r *Recorder) Modem(p modem.Protocol, d modem.Direction, data []byte) {
	kind := AT
	if p == modem.QMI {
		kind = QMI
	}
	r.add(Record{Kind: kind, Outgoing: d == modem.ToModem, Data: data})
}

// SIP records a message of the daemon's own user agent.
func (r *Recorder) SIP(outgoing bool, local, remote netip.AddrPort, raw []byte) {
	if outgoing {
		local, remote = remote, local
	}
	r.add(Record{Kind: SIP, Outgoing: outgoing, Data: raw, from: remote, to: local})
}

// Subchannel records a control message.
func (r *Recorder) Subchannel(sc mcptt.Subchannel, packet []byte) {
	r.add(Record{Kind: Subchannel, Data: packet, from: netip.AddrPortFrom(sc.Source, 0), to: sc.Group})
}

// Note records a note, whose contents must not change afterwards.
func (r *Recorder) Note(n Note) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.driver.follow(&n)
	if r.wake != nil {
		r.enqueue(Record{Kind: Driver, Outgoing: true, note: new(n)})
	}
}

func (r *Recorder) add(record Record) {
	if !r.on.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.wake != nil {
		r.enqueue(record)
	}
}

// enqueue needs mu held.
func (r *Recorder) enqueue(record Record) {
	share := 1
	if record.Kind == Subchannel {
		share = 2
	}
	if len(r.queue) >= maxQueued/share || r.queuedSize+len(record.Data) > maxQueuedSize/share {
		r.gap++
		r.dropped.Add(1)
		return
	}
	record.Time, record.Data, record.Dropped, r.gap = time.Now(), bytes.Clone(record.Data), r.gap, 0
	r.queue, r.queuedSize = append(r.queue, record), r.queuedSize+len(record.Data)
	select {
	case r.wake <- struct{}{}:
	default:
	}
}
