package voice

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/rtcpapp"
)

// Limits of a Sink.
const (
	MaxSerial  Serial = 1 << 24 // nearly four days of talk; later packets count as strange
	MaxControl        = 4096    // control messages kept, the latest
)

// Sink is a call client that only counts. Any number of calls may share one.
type Sink struct {
	conn *net.UDPConn
	done chan struct{}

	mu      sync.Mutex
	talkers map[mcptt.SSRC]*hearing
	control [][]byte
	strange int
}

type hearing struct {
	copies []uint8 // by serial number
	heard  int
}

// Tally accounts for a run of packets.
type Tally struct{ Sent, Heard, Lost, Doubled int }

// Listen opens a Sink on a free port of loopback.
func Listen() (*Sink, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("open the call client's port: %w", err)
	}
	_ = conn.SetReadBuffer(4 << 20) // the kernel grants what it will
	s := &Sink{conn: conn, done: make(chan struct{}), talkers: map[mcptt.SSRC]*hearing{}}
	go func() {
		defer close(s.done)
		for buffer := make([]byte, math.MaxUint16); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			s.take(buffer[:n])
		}
	}()
	return s, nil
}

// Addr is where to deliver.
func (s *Sink) Addr() netip.AddrPort { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Close frees the port. The counts stay.
func (s *Sink) Close() error {
	err := s.conn.Close()
	<-s.done
	return err
}

func (s *Sink) take(datagram []byte) {
	talker, n, ok := Identify(datagram)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case rtcpapp.IsRTCP(datagram):
		s.control = append(s.control[max(0, len(s.control)+1-MaxControl):], bytes.Clone(datagram))
	case !ok || n >= MaxSerial:
		s.strange++
	default:
		h := s.hearing(talker)
		h.copies = append(h.copies, make([]uint8, max(0, int(n)+1-len(h.copies)))...)
		if h.copies[n] == 0 {
			h.heard++
		}
		h.copies[n] = min(h.copies[n], math.MaxUint8-1) + 1
	}
}

func (s *Sink) hearing(talker mcptt.SSRC) *hearing {
	if s.talkers[talker] == nil {
		s.talkers[talker] = &hearing{}
	}
	return s.talkers[talker]
}

// Heard counts a talker's distinct packets so far.
func (s *Sink) Heard(talker mcptt.SSRC) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hearing(talker).heard
}

// Tally accounts for a talker's packets from first up to, but not including,
// end. One that is still on its way counts as lost.
func (s *Sink) Tally(talker mcptt.SSRC, first, end Serial) Tally {
	s.mu.Lock()
	defer s.mu.Unlock()
	t, copies := Tally{Sent: int(end - first)}, s.hearing(talker).copies
	for n := first; n < min(end, Serial(len(copies))); n++ {
		if copies[n] > 0 {
			t.Heard++
			t.Doubled += int(copies[n]) - 1
		}
	}
	t.Lost = t.Sent - t.Heard
	return t
}

// Control gives the RTCP datagrams received, floor messages among them, oldest first.
func (s *Sink) Control() [][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.control)
}

// Strange counts datagrams that were neither RTCP nor an intact Packet.
func (s *Sink) Strange() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.strange
}
