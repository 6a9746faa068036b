package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/board/lab/internal/wait"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

const (
	// eventGap lets the daemon and the server finish with one event before the next.
	eventGap = 5 * time.Millisecond
	// probeGap is the least time between the packets that find a new mapping open.
	probeGap = 50 * time.Microsecond
)

// watchedPort notes when the emulated modem writes a notice of suspension.
type watchedPort struct {
	emu.Modem
	port     io.Writer
	noticeAt atomic.Int64
}

func watchPort(m *device.Modem) (*watchedPort, error) {
	if err := m.Unplug(); err != nil {
		return nil, err
	}
	w := &watchedPort{Modem: m.Firmware}
	m.Firmware = w
	return w, m.Plug()
}

func (w *watchedPort) Serve(port io.ReadWriter) {
	w.port = port
	w.Modem.Serve(struct {
		io.Reader
		io.Writer
	}{port, w})
}

func (w *watchedPort) Write(text []byte) (int, error) {
	if bytes.Contains(text, []byte("+VSUSP: 1,")) {
		w.noticeAt.Store(time.Now().UnixNano())
	}
	return w.port.Write(text)
}

// events times suspension reports and new mappings while every call talks.
func (s *stage) events(ctx context.Context) error {
	capture, err := openCapture(s.rig.SIP.Addr().Port())
	if err != nil {
		return err
	}
	defer capture.close()
	// The probes have a sink of their own, which the load does not fill.
	probes, err := openSink()
	if err != nil {
		return err
	}
	defer probes.close()
	talking, stop := context.WithCancel(ctx)
	talked := make(chan error)
	go func() {
		_, err := s.talk(talking, s.relays[0], func() { s.sink.discard() })
		talked <- err
	}()
	f := s.figures.of(s.relays[0].name)
	for n := 0; n < s.options.Events && err == nil; n++ {
		report, errReport := s.timeSuspension(ctx, capture, rig.TMGI(n%min(len(s.talkers), activeBearers)))
		mapping, errMapping := s.timeMapping(ctx, probes)
		f.suspension, f.mapping = append(f.suspension, float64(report)), append(f.mapping, float64(mapping))
		err = errors.Join(errReport, errMapping)
	}
	stop()
	return errors.Join(err, <-talked)
}

// timeSuspension runs from just before the notice is written to the port until
// the report is on loopback. It then revokes the notice.
func (s *stage) timeSuspension(ctx context.Context, capture *stamped, tmgi modem.TMGI) (time.Duration, error) {
	for _, step := range []struct {
		notice modem.SuspensionState
		belief pf.Suspension
	}{{modem.Suspending, pf.Suspending}, {modem.NotSuspending, pf.NotSuspending}} {
		if err := wait.Sleep(ctx, eventGap); err != nil {
			return 0, err
		}
		s.rig.Modem.Radio.Notify(step.notice, tmgi)
		time.Sleep(eventGap) // rather than poll beside the daemon
		if err := s.rig.Await(ctx, "a suspension report", func() bool { return s.rig.View().Suspensions[tmgi] == step.belief }); err != nil {
			return 0, err
		}
	}
	notice := time.Unix(0, s.port.noticeAt.Load())
	for packet, at := range capture.waiting {
		if at.After(notice) && bytes.Contains(packet, []byte(">suspending<")) {
			return at.Sub(notice), nil
		}
	}
	return 0, errors.New("the suspension report was not captured")
}

// timeMapping runs from just before the server sends a new call's first Map
// until the first of a dense train of its packets is at the sink.
func (s *stage) timeMapping(ctx context.Context, probes sink) (time.Duration, error) {
	call, err := s.joinCall(ctx, probes)
	if err != nil {
		return 0, err
	}
	prober := newTalker(call)
	s.prober.Store(&prober)
	time.Sleep(eventGap)
	var heard time.Time
	mapped := time.Now()
	if err := call.Map(); err != nil {
		return 0, err
	}
	time.Sleep(eventGap)
	err = s.rig.Await(ctx, "a mapped call's first packet", func() bool {
		for packet, at := range probes.waiting {
			if heard.IsZero() && mcptt.SSRC(be.Uint32(packet[ssrcAt:])) == prober.ssrc {
				heard = at
			}
		}
		return !heard.IsZero()
	})
	s.prober.Store(nil)
	if err != nil {
		return 0, err
	}
	return heard.Sub(mapped), s.endCall(ctx, call)
}

func (s *stage) endCall(ctx context.Context, call *rig.Call) error {
	if err := s.rig.AwaitPath(ctx, call, api.Broadcast); err != nil {
		return err
	}
	call.Release()
	return s.rig.API.Leave(ctx, call.Session.SessionID)
}
