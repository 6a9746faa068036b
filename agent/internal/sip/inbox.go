package sip

import (
	"crypto/sha256"
	"fmt"
	"sync"
	"time"

	sipgo "github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"

	"mbmsd/agent/api"
)

// Limits on incoming requests.
const (
	requestRate     = 500 // a second
	requestBurst    = 1000
	maxQueued       = 512
	maxQueuedOctets = 2 << 20
	maxRetained     = 4096 // answers kept for retransmissions
)

var (
	errRate = fmt.Errorf("more than %d requests a second", requestRate)
	errBusy = fmt.Errorf("more than %d requests or %d octets are waiting", maxQueued, maxQueuedOctets)
)

// transactionID is equal for a request and its retransmissions (RFC 3261 17.2.3).
type transactionID [16]byte

func identify(r *sipgo.Request) transactionID {
	// Without a key, as from an RFC 2543 peer with no tag, the rest suffices.
	key, _ := sipgo.ServerTxKeyMake(r)
	sum := sha256.Sum256([]byte(key + crlf + r.CallID().Value() + crlf + r.CSeq().Value()))
	return transactionID(sum[:])
}

// incoming is a request and the way back.
type incoming struct {
	*sipgo.Request
	id      transactionID
	flow    flow
	size    int
	arrived time.Time
}

// inbox queues MESSAGEs, and remembers their answers for Timer J. Old answers
// go when a request comes, so that no timer runs for them.
type inbox struct {
	rate  *rate.Limiter
	queue chan *incoming

	mu       sync.Mutex
	octets   int                             // queued or being handled
	answers  map[transactionID]*api.Response // nil until answered
	retained []retention                     // oldest first
}

type retention struct {
	id    transactionID
	until time.Time
}

func newInbox() *inbox {
	return &inbox{
		rate:    rate.NewLimiter(requestRate, requestBurst),
		queue:   make(chan *incoming, maxQueued),
		answers: map[transactionID]*api.Response{},
	}
}

// offer queues a new request. Of a repeated one it gives the answer, if there is one yet.
func (b *inbox) offer(in *incoming) (answer *api.Response, repeated bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.retained) > maxRetained || (len(b.retained) > 0 && in.arrived.After(b.retained[0].until)) {
		delete(b.answers, b.retained[0].id)
		b.retained = b.retained[1:]
	}
	if answer, repeated = b.answers[in.id]; repeated {
		return answer, true, nil
	}
	if len(b.queue) == maxQueued || b.octets+in.size > maxQueuedOctets {
		return nil, false, errBusy
	}
	b.octets += in.size
	b.answers[in.id] = nil
	b.retained = append(b.retained, retention{in.id, in.arrived.Add(timerF)})
	b.queue <- in
	return nil, false, nil
}

func (b *inbox) settle(in *incoming, answer api.Response) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.octets -= in.size
	if _, retained := b.answers[in.id]; retained {
		b.answers[in.id] = &answer
	}
}
