package core

import (
	"fmt"
	"math"
	"testing"
	"time"

	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// load is a core with as many calls as bearers, among edges that say yes at once.
// One general purpose subchannel brings all the Maps.
type load struct {
	core    *Core
	now     time.Time
	calls   []call
	next    int
	pending []Event
	reports int
}

type call struct{ mapped, unmapped, suspending, revoked Event }

func newLoad(calls int) *load {
	settings := DefaultSettings()
	settings.FlapInterval, settings.MapTimeout = 0, 1000*time.Hour // time is made to fly
	l := &load{core: New(settings), now: time.Unix(1.8e9, 0)}
	l.send(LinkChanged{Up: true}, SignallingChanged{Up: true}, FromModem{modem.Ready{}})
	announced := Announced{Server: uri("pf"), Media: testMedia(arguments{})}
	for i := range calls {
		t, group := modem.TMGI{Service: uint32(1 + i), PLMN: home}, uri(fmt.Sprint("group", i))
		announced.Announcements = append(announced.Announcements, usage.Announcement{TMGI: t, Areas: []modem.SAI{1}, ReportSuspension: true})
		l.send(SessionJoined{ID: group, Group: group})
		l.calls = append(l.calls, call{
			mapped:     Control{gpmsAt(1), subchannel.Map{Group: group, TMGI: t, AudioLine: 1, Address: address(10 + i), MediaPort: 5000}},
			unmapped:   Control{mediaAt(10 + i), subchannel.Unmap{Group: group}},
			suspending: FromModem{modem.Suspension{State: modem.Suspending, TMGIs: []modem.TMGI{t}}},
			revoked:    FromModem{modem.Suspension{State: modem.NotSuspending, TMGIs: []modem.TMGI{t}}},
		})
	}
	announced.Announcements[0].GPMS = 2
	l.send(announced)
	for range calls {
		repeatedMap(l, l.turn())
	}
	return l
}

func (l *load) turn() call {
	l.next++
	return l.calls[l.next%len(l.calls)]
}

func (l *load) send(events ...Event) {
	l.pending = append(l.pending[:0], events...)
	for i := 0; i < len(l.pending); i++ {
		l.now = l.now.Add(time.Microsecond)
		actions, _ := l.core.Step(l.now, l.pending[i])
		for _, action := range actions {
			switch a := action.(type) {
			case Activate:
				l.pending = append(l.pending, FromModem{modem.Activated{TMGI: a.TMGI}})
			case Join:
				l.pending = append(l.pending, JoinChanged{Subchannel: a.Subchannel, Joined: true})
			case Report:
				l.pending = append(l.pending, ReportEnded{ID: a.ID, Status: 200})
				l.reports++
			}
		}
	}
}

func repeatedMap(l *load, c call) { l.send(c.mapped) }

func newMap(l *load, c call) {
	l.send(c.unmapped)
	l.now = l.now.Add(unmapHoldOff)
	l.send(c.mapped)
}

func noticeAndRevocation(l *load, c call) {
	l.send(c.suspending)
	l.send(c.revoked)
}

// BenchmarkEvents gives the cost of an event with all that follows from it, at a
// load and at ten times that load. The two take turns, and each is judged by its
// best batch, so that a busy machine does not skew the ratio.
func BenchmarkEvents(b *testing.B) {
	const batch = 32 // short enough to fit between two preemptions
	for _, event := range []struct {
		name    string
		happen  func(*load, call)
		reports int
	}{{"RepeatedMap", repeatedMap, 0}, {"UnmapAndNewMap", newMap, 2}, {"NoticeAndRevocation", noticeAndRevocation, 2}} {
		b.Run(event.name, func(b *testing.B) {
			loads, best := []*load{newLoad(32), newLoad(320)}, []float64{math.Inf(1), math.Inf(1)}
			for b.Loop() {
				for i, l := range loads {
					l.reports = 0
					start := time.Now()
					for range batch {
						event.happen(l, l.turn())
					}
					best[i] = min(best[i], float64(time.Since(start))/batch)
					if l.reports != batch*event.reports {
						b.Fatalf("%d reports for %d events", l.reports, batch)
					}
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(best[0], "ns/32calls")
			b.ReportMetric(best[1], "ns/320calls")
			b.ReportMetric(best[1]/best[0], "ratio")
		})
	}
}

func TestRepeatedMapDoesNotAllocate(t *testing.T) {
	l := newLoad(320)
	if want := 1 + 320; l.reports != want {
		t.Fatalf("%d reports, want %d", l.reports, want)
	}
	everyMap := func() {
		for _, c := range l.calls {
			repeatedMap(l, c)
		}
	}
	if n := testing.AllocsPerRun(10, everyMap); n != 0 {
		t.Errorf("%g allocations for 320 repeated Maps", n)
	}
}
