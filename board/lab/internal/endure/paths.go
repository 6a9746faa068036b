package endure

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/board/lab/internal/wait"
)

const (
	maxSkew  = 300 * time.Millisecond
	lossRate = 0.2
	maxHeld  = 4096 // packets on their way, on one path
)

// paths are the two ways from the server to the host. One of them at a time is
// late and loses voice. They record which packets each brought.
type paths struct {
	lines   map[api.Path]chan held
	pending sync.WaitGroup

	mu       sync.Mutex // held while a packet arrives
	random   *rand.Rand
	impaired api.Path
	skew     time.Duration
	// receive offers voice to the modem, and reports whether the host could take it.
	receive func(packet []byte) bool
	carried map[api.Path]map[voice.Serial]bool
}

type held struct {
	due    time.Time
	arrive func()
}

// newPaths gives paths that carry packets, each in order, until close.
func newPaths(random *rand.Rand) *paths {
	p := &paths{random: random, lines: map[api.Path]chan held{}, carried: map[api.Path]map[voice.Serial]bool{}}
	for _, path := range []api.Path{api.Unicast, api.Broadcast} {
		line := make(chan held, maxHeld)
		p.lines[path], p.carried[path] = line, map[voice.Serial]bool{}
		go func() {
			for h := range line {
				_ = wait.Sleep(context.Background(), time.Until(h.due))
				p.between(h.arrive)
			}
		}()
	}
	return p
}

func (p *paths) close() {
	for _, line := range p.lines {
		close(line)
	}
}

// between runs f while no packet is arriving.
func (p *paths) between(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *paths) impair(path api.Path) {
	p.between(func() { p.impaired, p.skew = path, time.Duration(p.random.Int64N(int64(maxSkew))) })
}

// carry is a rig's Impair.
func (p *paths) carry(path api.Path, packet []byte, deliver func()) {
	h, lost := held{time.Now(), deliver}, false
	p.between(func() {
		if path == p.impaired {
			h.due, lost = h.due.Add(p.skew), p.random.Float64() < lossRate
		}
	})
	if _, serial, isVoice := voice.Identify(packet); isVoice {
		if lost {
			return
		}
		p.pending.Add(1)
		h.arrive = func() {
			defer p.pending.Done()
			if path == api.Unicast {
				deliver()
			} else if !p.receive(packet) {
				return
			}
			p.carried[path][serial] = true
		}
	}
	p.lines[path] <- h
}
