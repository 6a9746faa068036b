package relay

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/rtcpapp"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/hal/mcast"
	"mbmsd/hal/testenv"
	"mbmsd/hal/tun"
)

const (
	idMKFC  = 0x40000001
	idMSCCK = 0x50000002
	idMuSiK = 0x60000003
)

var (
	unmap        = subchannel.Unmap{Group: "sip:g"}
	announcement = subchannel.BearerAnnouncement{TMGI: mapOf("").TMGI}
	report       = []byte{0x80, 201, 0, 1, 0, 0, 0, 1, 0x81, 203, 0, 1, 0, 0, 0, 1} // RR and BYE
)

func app(name rtcpapp.Name) []byte { return must(rtcpapp.Append(nil, rtcpapp.Header{Name: name})) }

func TestControlGoesUpAndNeverToTheClient(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	var traced atomic.Int32
	g := newRig(t, Options{Trace: func(mcptt.Subchannel, []byte) { traced.Add(1) }})
	c := g.hear(call, media)
	check(g.set(call, api.Session{Deliver: c.at(), Unicast: unicast}))
	idle, early := floorPacket(floor.Idle, 1, ""), must(subchannel.Sender{Early: true}.Encode(mapOf("sip:h")))
	const mcnc = 'M'<<24 | 'C'<<16 | 'N'<<8 | 'C'
	g.broadcast(media,
		nil, []byte{0x80}, bytes.Repeat([]byte{0x40}, 20), control(unmap)[:14], // malformed
		slices.Concat(control(unmap), make([]byte, 24)),                          // so is this, whose trailer is no key's
		slices.Concat(floorPacket(floor.Idle, 9, ""), control(unmap), []byte{1}), // and this
		slices.Concat(voice(1, 9), make([]byte, mcast.MaxDatagram)),
		slices.Concat(control(mapOf("sip:g")), app(mcnc), app(rtcpapp.MCMC), idle, early, control(unmap)),
		control(mapOf("sip:g")), report, voice(1, 1))
	g.expect(Control{media, mapOf("sip:g")}, Control{media, mapOf("sip:h")}, Control{media, unmap}, Control{media, mapOf("sip:g")})
	c.expect(idle, report, voice(1, 1))

	c.sendUnicast(control(unmap), report, app(rtcpapp.MCPC))
	c.expect(app(rtcpapp.MCPC))
	g.counted(map[string]uint64{"packets_malformed": 7, "packets_oversize": 1, "packets_other_protocol": 1, "control_on_unicast": 1})
	if traced.Load() != 5 || len(g.events) > 0 {
		t.Errorf("%d traced; %d more events", traced.Load(), len(g.events))
	}
}

func TestProtectedControl(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	for _, allowed := range []bool{false, true} {
		t.Run(fmt.Sprint("clear announcement allowed: ", allowed), func(t *testing.T) {
			g := newRig(t, Options{AllowClearBearerAnnouncement: allowed})
			c := g.hear(call, media)
			old, sealOld := newKey(idMSCCK)
			current, seal := newKey(idMSCCK + 1)
			_, sealUnknown := newKey(idMSCCK + 2)
			musik, sealFloor := newKey(idMuSiK)
			g.Feed(call, Feed{Media: media, FloorKey: musik})
			g.join(media, Protection{Required: true, Keys: []Key{old, current}})

			genuine, forged := seal(control(mapOf("sip:g"))), seal(control(unmap))
			forged[12] ^= 1
			g.broadcast(media, genuine, genuine, forged, control(mapOf("sip:g")), sealFloor(control(unmap)), sealUnknown(control(unmap)),
				must(subchannel.Sender{BareAnnouncement: true}.Encode(announcement)),
				sealOld(slices.Concat(control(mapOf("sip:1")), control(mapOf("sip:2")))),
				slices.Concat(seal(control(mapOf("sip:3"))), seal(control(mapOf("sip:4")))),
				voice(1, 1))
			g.expect(Control{media, mapOf("sip:g")})
			inClear := uint64(3)
			if allowed {
				inClear--
				g.expect(Control{media, announcement})
			}
			g.expect(Control{media, mapOf("sip:1")}, Control{media, mapOf("sip:2")}, Control{media, mapOf("sip:3")}, Control{media, mapOf("sip:4")})
			c.expect(voice(1, 1))
			g.counted(map[string]uint64{"srtcp_replayed": 1, "srtcp_forged": 1, "srtcp_unknown_key": 1, "control_clear": inClear})
		})
	}
}

func TestProtectedFloor(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g := newRig(t, Options{})
	c := g.hear(call, media)
	check(g.set(call, api.Session{Deliver: c.at(), Unicast: unicast}))
	musik, seal := newKey(idMuSiK)
	_, sealMKFC := newKey(idMKFC)
	g.Feed(call, Feed{Media: media, FloorKey: musik})
	idle := func(n uint16) []byte { return floorPacket(floor.Idle, n, "") }

	c.sendUnicast(idle(1))
	c.expect(idle(1))
	opaque := sealMKFC(idle(6))
	g.broadcast(media, seal(idle(1)), idle(2), slices.Concat(idle(3), make([]byte, 24)), seal(idle(4)), seal(idle(5)), opaque, opaque)
	c.expect(idle(4), idle(5), opaque)
	c.sendUnicast(opaque, idle(4), idle(7))
	c.expect(idle(7))
	g.counted(map[string]uint64{"floor_clear": 2})
}

func TestFloodsAreCountedAndStarveNobody(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	g := newRig(t, Options{})
	c := g.hear(call, media)
	g.join(gpms, Protection{})

	const each, datagrams = 30, 2000
	g.mu.Lock() // a stall, in which the flooded socket overflows
	g.broadcast(gpms, slices.Repeat([][]byte{bytes.Repeat(control(mapOf("sip:g")), each)}, datagrams)...)
	g.broadcast(media, voice(1, 1))
	g.mu.Unlock()
	c.expect(voice(1, 1))
	testenv.Eventually(t, "every message to be counted", func() bool {
		n := g.Counters()
		return n["packets_overflowed"] > 0 && n["packets_overflowed"]*each+n["control_rate_limited"]+n["control_accepted"] == each*datagrams
	})
	g.broadcast(gpms, control(unmap))
	for e := g.next(); e != Event(Control{gpms, unmap}); {
		e = g.next()
	}
}

func TestBudgetKeepsRoomForNews(t *testing.T) {
	var b budget
	spent := func(now time.Duration, urgent bool) (n int) {
		for b.spend(now, urgent) {
			n++
		}
		return n
	}
	got := []int{spent(time.Hour, false), spent(time.Hour, true), spent(time.Hour+time.Second/4, true), spent(2*time.Hour, true)}
	if want := []int{controlRate / 2, controlRate / 2, controlRate / 4, controlRate}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The count is of the whole process, from the link to the client's socket.
func TestRelayingAllocatesNothing(t *testing.T) {
	if !inNamespace(t) {
		return
	}
	const rounds = 500
	g, c := newRig(t, Options{Trace: func(mcptt.Subchannel, []byte) {}}), newClient(t, "127.0.0.1:0")
	check(g.set(call, api.Session{Deliver: c.at(), OwnSSRC: new(mcptt.SSRC(7))}))
	msck, sealControl := newKey(idMSCCK)
	musik, sealFloor := newKey(idMuSiK)
	_, sealMKFC := newKey(idMKFC)
	g.Feed(call, Feed{Media: media, FloorKey: musik})
	g.join(media, Protection{Required: true, Keys: []Key{msck}})

	var packets [][]byte
	for i := range 2*rounds + 1 {
		taken := floorPacket(floor.Taken, uint16(i), "sip:Bob@EXAMPLE.org;with=parameter")
		for _, payload := range [][]byte{
			voice(1, i), voice(1, i), voice(7, i), sealControl(control(mapOf("sip:g"))),
			sealFloor(floorPacket(floor.Taken, uint16(i), user)), sealFloor(taken), sealMKFC(taken),
		} {
			packets = append(packets, tun.AppendUDP(nil, server4, media.Group, payload))
		}
	}
	buffer := make([]byte, 200)
	check(c.SetReadDeadline(time.Now().Add(4 * patience)))
	allocations := func(rounds int) uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range rounds {
			for _, packet := range packets[:7] {
				must(g.link.Write(packet))
			}
			packets = packets[7:]
			for range 3 {
				must(c.Read(buffer))
			}
		}
		runtime.ReadMemStats(&after)
		return after.Mallocs - before.Mallocs
	}
	allocations(rounds)
	// The runtime may allocate a little, as when it starts a thread.
	if n := allocations(rounds); n > rounds/10 {
		t.Errorf("%d allocations for %d packets of each kind", n, rounds)
	}
}

func FuzzReceive(f *testing.F) {
	_, seal := newKey(idMSCCK)
	for _, seed := range [][]byte{voice(1, 1), report, control(mapOf("sip:g")), seal(control(unmap)), slices.Concat(floorPacket(floor.Taken, 1, user), control(announcement))} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		// With no key, a subchannel that requires protection must let no control message go anywhere.
		r := &Relay{maps: mapCache{}, emit: func(e Event) { t.Errorf("emitted %+v", e) }}
		out := []*target{{}}
		sub := &subscription{protection: Protection{Required: true}}
		sub.port = port{sub: sub, subchannel: media, sessions: []*session{{feed: Feed{Media: media}, outputs: outputs{mediaTargets: out, floorTargets: out}}}}
		r.receive(&sub.port, datagram[:min(len(datagram), 4*mcast.BatchSize)]) // too short to force a flush
		for _, packet := range out[0].queue {
			if _, err := subchannel.Parse(packet); err == nil || !bytes.Contains(datagram, packet) {
				t.Errorf("delivered %x", packet)
			}
		}
	})
}
