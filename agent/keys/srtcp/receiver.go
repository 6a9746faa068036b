package srtcp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/pion/srtp/v3"
	"github.com/pion/transport/v5/replaydetector"
)

const (
	// ReplayWindow is how far behind a sender's newest packet another may arrive.
	ReplayWindow = 1024
	// MaxSenders bounds the SSRCs remembered per key. One more displaces the
	// one that has been silent longest. Only authentic packets count.
	MaxSenders = 256
	// MaxCandidates bounds the crypto sessions tried per key.
	MaxCandidates = 16
)

// The errors of Open.
var (
	// ErrForged is for a packet that was not sealed under this key, or was altered.
	ErrForged = errors.New("SRTCP packet is not authentic")
	// ErrReplayed is for an authentic packet seen before, or older than the window.
	ErrReplayed = errors.New("SRTCP packet is a replay")
)

// Receiver opens the packets of one key. It is safe for concurrent use.
type Receiver struct {
	id uint32

	mu       sync.Mutex
	sessions []*session // the candidates, until the first authentic packet leaves one
	senders  map[uint32]*sender
	opened   uint64 // counts packets, to order the senders by when they were heard
}

type session struct {
	master  Master
	context *srtp.Context
}

// sender is the replay state of one SSRC. It is kept outside the srtp.Context,
// which can never forget an SSRC and cannot tell a replay from a forgery that
// reuses an index.
type sender struct {
	window replaydetector.CheckAccepter
	heard  uint64
}

// NewReceiver makes a Receiver for packets with id as their MKI. Given several
// candidates, it keeps the one under which the first authentic packet opens.
func NewReceiver(id uint32, candidates ...Master) (*Receiver, error) {
	if n := len(candidates); n < 1 || n > MaxCandidates {
		return nil, fmt.Errorf("set up SRTCP key %08x: %d crypto sessions, want 1 to %d", id, n, MaxCandidates)
	}
	r := &Receiver{id: id, senders: map[uint32]*sender{}}
	for _, master := range candidates {
		context, err := master.newContext(id)
		if err != nil {
			return nil, err
		}
		r.sessions = append(r.sessions, &session{master, context})
	}
	return r, nil
}

// ID gives the key's ID, which its packets carry as their MKI.
func (r *Receiver) ID() uint32 { return r.id }

// Format prints the ID under every verb.
func (r *Receiver) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "SRTCP key %08x", r.id) }

// CSID gives the crypto session ID in use, or false while several are possible.
func (r *Receiver) CSID() (uint8, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.sessions) > 1 {
		return 0, false
	}
	return r.sessions[0].master.CSID, true
}

// Open gives the RTCP packet inside an SRTCP packet, or ErrForged or
// ErrReplayed. It writes from the start of dst if that has the capacity. To
// open in place pass packet[:0]; a refused packet is then left garbled.
//
// A sender's first packet may have any index, since a handset joins late.
func (r *Receiver) Open(dst, packet []byte) ([]byte, error) {
	if id, ok := MKI(packet); !ok || id != r.id {
		return nil, ErrForged
	}
	ssrc := binary.BigEndian.Uint32(packet[4:])
	index := binary.BigEndian.Uint32(packet[len(packet)-mkiSize-indexSize:]) & maxIndex

	r.mu.Lock()
	defer r.mu.Unlock()
	plain, err := r.decrypt(dst, packet)
	if err != nil {
		return nil, ErrForged
	}
	from := r.sender(ssrc)
	token := from.window.CheckSeq(uint64(index))
	if !token.Passed() {
		return nil, ErrReplayed
	}
	from.window.Accept(token)
	r.opened++
	from.heard = r.opened
	return plain, nil
}

func (r *Receiver) decrypt(dst, packet []byte) ([]byte, error) {
	if len(r.sessions) == 1 {
		return r.sessions[0].context.DecryptRTCP(dst, packet, nil)
	}
	for _, s := range r.sessions {
		// A failed attempt wipes its output, and dst may be the packet.
		if plain, err := s.context.DecryptRTCP(nil, packet, nil); err == nil {
			r.sessions = []*session{s}
			return append(dst[:0], plain...), nil
		}
	}
	return nil, ErrForged
}

func (r *Receiver) sender(ssrc uint32) *sender {
	s, known := r.senders[ssrc]
	if !known {
		if len(r.senders) == MaxSenders {
			r.forgetQuietest()
		}
		s = &sender{window: replaydetector.New(ReplayWindow, maxIndex).(replaydetector.CheckAccepter)}
		r.senders[ssrc] = s
	}
	return s
}

func (r *Receiver) forgetQuietest() {
	quietest, oldest := uint32(0), r.opened
	for ssrc, s := range r.senders {
		if s.heard <= oldest {
			quietest, oldest = ssrc, s.heard
		}
	}
	delete(r.senders, quietest)

	// The context keeps an entry of its own per SSRC; only a new one drops them.
	s := r.sessions[0]
	if context, err := s.master.newContext(r.id); err == nil {
		s.context = context
	}
}
