package relay

import (
	"time"

	"github.com/pion/rtp"
)

const (
	// windowSize is how many packets one path may lag the other.
	windowSize = 1024
	// maxRuns bounds a session's table. One more displaces the one silent longest.
	maxRuns = 32
	// copyHorizon is how long after the last news a copy may still come.
	copyHorizon = 5 * time.Second
	// clockTick is that of AMR-WB, MCPTT's mandatory codec. Only jitter depends on it.
	clockTick = time.Second / 16000
)

// voiceMerge tells a session's RTP packets from their copies, whichever path brings them.
type voiceMerge struct {
	runs   []*run // the latest to be heard comes first
	lost   uint64
	jitter time.Duration
}

// run is a stretch of one sender's sequence numbers. A sender that jumps by more
// than the window begins another, so a path that lags still finds the old one.
type run struct {
	ssrc      uint32
	top       uint16 // the highest sequence number
	span      int    // how far below top the run's first packet is, up to windowSize
	timestamp uint32 // of top
	topAt     time.Duration
	newsAt    time.Duration
	// marks holds 0 for a packet not seen, or else a digest of its timestamp. That
	// tells a copy from the packet of a sender that restarted at a recent number.
	marks [windowSize]uint16
}

func (m *voiceMerge) judge(h *rtp.Header, now time.Duration) verdict {
	r := m.find(h, now)
	slot, mark := &r.marks[h.SequenceNumber%windowSize], markOf(h.Timestamp)
	switch ahead := r.distance(h.SequenceNumber); {
	case ahead > 0:
		m.advance(r, h, now)
	case *slot == mark:
		return duplicate
	case *slot == 0 && -ahead < r.span:
		m.lost-- // it was only late
	}
	*slot, r.newsAt = mark, now
	return fresh
}

func markOf(timestamp uint32) uint16 { return max(uint16(timestamp^timestamp>>16), 1) }

func (r *run) distance(sequence uint16) int { return int(int16(sequence - r.top)) }

func (r *run) isLive(now time.Duration) bool { return now-r.newsAt < copyHorizon }

// find gives the run that a packet belongs to, or begins one, and moves it to the front.
func (m *voiceMerge) find(h *rtp.Header, now time.Duration) *run {
	for i, r := range m.runs {
		if d := r.distance(h.SequenceNumber); r.ssrc == h.SSRC && -windowSize < d && d < windowSize && r.isLive(now) {
			return m.promote(i)
		}
	}
	if n := len(m.runs); n == 0 || n < maxRuns && m.runs[n-1].isLive(now) {
		m.runs = append(m.runs, new(run))
	}
	r := m.promote(len(m.runs) - 1)
	*r = run{ssrc: h.SSRC, top: h.SequenceNumber, timestamp: h.Timestamp, topAt: now}
	return r
}

func (m *voiceMerge) promote(i int) *run {
	r := m.runs[i]
	for ; i > 0; i-- {
		m.runs[i], m.runs[i-1] = m.runs[i-1], r
	}
	return r
}

// advance slides the window up to a packet, counting those skipped as lost.
func (m *voiceMerge) advance(r *run, h *rtp.Header, now time.Duration) {
	r.span = min(r.span+r.distance(h.SequenceNumber), windowSize)
	for r.top++; r.top != h.SequenceNumber; r.top++ {
		r.marks[r.top%windowSize] = 0
		m.lost++
	}
	if !h.Marker { // which begins a talk spurt
		variation := now - r.topAt - time.Duration(int32(h.Timestamp-r.timestamp))*clockTick
		m.jitter += (min(variation.Abs(), copyHorizon) - m.jitter) / 16 // RFC 3550 6.4.1
	}
	r.timestamp, r.topAt = h.Timestamp, now
}
