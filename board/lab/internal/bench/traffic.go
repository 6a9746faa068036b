package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/board/lab/internal/wait"
)

// Offsets in a packet. RTP's header is followed by the time of sending.
const sequenceAt, timestampAt, ssrcAt, sentAt = 2, 4, 8, 12

const (
	samplesPerPacket = 320
	// A trial of a rate counts what has arrived trialGrace after its end, so that
	// a relay cannot pass by leaving much in its queues.
	trialGrace  = 5 * time.Millisecond
	searchSteps = 6
	flatOut     = 1e9 // packets a second
)

var be = binary.BigEndian

// talker reuses one packet, so that the generator makes no garbage.
type talker struct {
	group  netip.Addr
	ssrc   mcptt.SSRC
	packet []byte
}

func newTalker(c *rig.Call) talker {
	return talker{c.Spec().Media.Addr(), c.Spec().SSRC, voice.Packet(c.Spec().SSRC, 0)}
}

func (s *stage) send(t talker, port uint16) error {
	be.PutUint16(t.packet[sequenceAt:], be.Uint16(t.packet[sequenceAt:])+1)
	be.PutUint32(t.packet[timestampAt:], be.Uint32(t.packet[timestampAt:])+samplesPerPacket)
	be.PutUint64(t.packet[sentAt:], uint64(time.Now().UnixNano()))
	return s.rig.Modem.Link.Send(netip.AddrPortFrom(t.group, port), t.packet)
}

// nap sleeps more finely than Go's timers, and stirs none of the runtime's threads.
func nap(d time.Duration) {
	length := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&length)), 0, 0)
}

// talk has every call talk, evenly spread, until ctx ends. It calls between after each wait.
func (s *stage) talk(ctx context.Context, r relay, between func()) (sent int, err error) {
	gap := voice.Interval / time.Duration(len(s.talkers))
	for began := time.Now(); sent == 0 || ctx.Err() == nil && err == nil; sent++ {
		s.waitUntil(began.Add(time.Duration(sent)*gap), r.port)
		between()
		err = s.send(s.talkers[sent%len(s.talkers)], r.port)
	}
	return sent, err
}

// waitUntil fills the time with probes, if there is a prober. A thread of their
// own would take a core from the daemon.
func (s *stage) waitUntil(due time.Time, port uint16) {
	for time.Now().Before(due) {
		if prober := s.prober.Load(); prober == nil {
			nap(time.Until(due))
		} else {
			nap(min(probeGap, time.Until(due)))
			_ = s.send(*prober, port) // the talkers' packets would fail too
		}
	}
}

// steady measures a relay's CPU time and latency under the usual load, once that
// has run for a moment: the daemon takes up to 200 ms to adapt to it.
func (s *stage) steady(ctx context.Context, r relay) error {
	leadIn, cancel := context.WithTimeout(ctx, s.options.Slice/3)
	defer cancel()
	if _, err := s.talk(leadIn, r, func() { s.sink.discard() }); err != nil {
		return err
	}
	time.Sleep(trialGrace)
	s.sink.discard()
	delays := make(series, 0, len(s.talkers)*int(s.options.Slice/voice.Interval+50))
	collect := func() {
		for packet, at := range s.sink.waiting {
			delays = append(delays, float64(at.UnixNano()-int64(be.Uint64(packet[sentAt:]))))
		}
	}
	talking, stop := context.WithTimeout(ctx, s.options.Slice)
	defer stop()
	before, errBefore := r.process.Usage()
	sent, errTalk := s.talk(talking, r, collect)
	errGrace := wait.Sleep(ctx, trialGrace)
	after, errAfter := r.process.Usage()
	errHeard := s.rig.Await(ctx, fmt.Sprint(r.name, " to relay anything"), func() bool { collect(); return len(delays) > 0 })
	if err := errors.Join(errBefore, errTalk, errGrace, errAfter, errHeard); err != nil {
		return err
	}
	f := s.figures.of(r.name)
	f.cpu = append(f.cpu, float64(after.CPU-before.CPU)/float64(len(delays))) // so that dropping is no gain
	f.latency = append(f.latency, delays.median())
	f.resident, f.anonymous = append(f.resident, float64(after.Resident)), append(f.anonymous, float64(after.Anonymous))
	f.sent, f.heard = f.sent+sent, f.heard+len(delays)
	return nil
}

// offer sends at a rate, or as fast as it can, and counts what arrives in time.
func (s *stage) offer(ctx context.Context, r relay, rate float64, length time.Duration) (sent, heard int, err error) {
	if err := s.settle(ctx); err != nil {
		return 0, 0, err
	}
	overflowed := s.sink.overflowed()
	for began, elapsed := time.Now(), time.Duration(0); elapsed < length && err == nil; elapsed = time.Since(began) {
		if float64(sent) <= rate*elapsed.Seconds() {
			err = s.send(s.talkers[sent%len(s.talkers)], r.port)
			sent++
		}
	}
	time.Sleep(trialGrace)
	heard, end := s.sink.overflowed()-overflowed, time.Now()
	for _, at := range s.sink.waiting {
		if at.Before(end) {
			heard++
		}
	}
	return sent, heard, err
}

// settle waits until no relay has anything left to deliver.
func (s *stage) settle(ctx context.Context) (err error) {
	for more := true; more && err == nil; more = s.sink.discard() > 0 {
		err = wait.Sleep(ctx, 4*trialGrace)
	}
	return err
}

// capacity searches for the highest rate at which a relay loses nothing. A rate
// gets two tries, since one stall of the machine spoils a trial.
func (s *stage) capacity(ctx context.Context, r relay) error {
	rejoin, err := separate(r.process.PID())
	if err != nil {
		return err
	}
	defer rejoin()
	f := s.figures.of(r.name)
	low, high, rate, length := 0.0, 0.0, flatOut, s.options.Slice/2
	for range 1 + searchSteps {
		sent, heard, err := s.offer(ctx, r, rate, length)
		if err == nil && heard < sent {
			sent, heard, err = s.offer(ctx, r, rate, length)
		}
		if err != nil {
			return err
		}
		if offered := float64(sent) / length.Seconds(); heard < sent {
			high = offered
		} else if low = max(low, offered); rate == flatOut {
			f.outran++
			break
		}
		rate = (low + high) / 2
	}
	f.capacity = append(f.capacity, low)
	return nil
}

// allocations counts all that the daemon allocates while it relays many packets.
func (s *stage) allocations(ctx context.Context) error {
	const rate = 100_000
	before, errBefore := s.rig.Status(ctx)
	_, _, errOffer := s.offer(ctx, s.relays[0], rate, s.options.Slice*2)
	after, errAfter := s.rig.Status(ctx)
	if err := errors.Join(errBefore, errOffer, errAfter); err != nil {
		return err
	}
	f := s.figures.of(s.relays[0].name)
	f.allocations += after.Process.Allocations - before.Process.Allocations
	f.relayed += delivered(after) - delivered(before)
	return nil
}

func delivered(s api.Status) (packets uint64) {
	for _, session := range s.Sessions {
		packets += session.Traffic.Delivered
	}
	return packets
}
