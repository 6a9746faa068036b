package e2e

import (
	"encoding/binary"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/hal/testenv"
	"mbmsd/modem/emu"
)

// aWhile is the stretch, in voice packets, over which nothing is to happen: two seconds.
const aWhile = 100

// countUplink counts the UDP datagrams and TCP segments that go to the proxy.
func (b *bench) countUplink() *atomic.Int32 {
	var packets atomic.Int32
	for _, network := range []string{"ip4:udp", "ip4:tcp"} {
		conn := sure(net.ListenPacket(network, "127.0.0.1"))
		b.t.Cleanup(func() { conn.Close() })
		go func() {
			for segment := make([]byte, 2048); ; {
				if _, _, err := conn.ReadFrom(segment); err != nil {
					return
				}
				if binary.BigEndian.Uint16(segment[2:]) == b.SIP.Addr().Port() {
					packets.Add(1)
				}
			}
		}()
	}
	return &packets
}

func isPaging(e api.Event) bool { return e.Kind == api.KindPaging }

func TestOnlyPagingUsesTheUplink(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	b, call := startCall(t, rig.Options{Isolated: true, Register: true})
	uplink, event := b.countUplink(), b.monitor()
	b.hear(call, aWhile)
	b.check(uplink.Load() == 0, "%d uplink packets in steady reception", uplink.Load())
	b.must(call.Page())
	event("paging", isPaging)
	b.hear(call, aWhile)
	b.check(uplink.Load() == 1, "%d uplink packets after paging", uplink.Load())
}

func TestPagingIsLeftToAnAttachedClient(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{Attached: true})
	event := b.monitor()
	b.must(call.Page())
	event("paging", isPaging)
	b.hear(call, aWhile)
	b.toldNothing()
}

type countingPort struct {
	io.ReadWriter
	reads *atomic.Int32
}

func (p countingPort) Read(data []byte) (int, error) {
	defer p.reads.Add(1)
	return p.ReadWriter.Read(data)
}

func TestModemIsPolledOnlyWhileABearerIsAnnounced(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{device.DefaultDriver, device.QMI} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := start(t, rig.Options{Modem: driver, Bearers: 1, Calls: 1, TOML: "[modem]\npoll_interval = '200ms'"})
			var requests atomic.Int32
			b.must(b.Modem.Unplug())
			port := sure(emu.Plug(b.Modem.Path, func(p io.ReadWriter) { b.Modem.Firmware.Serve(countingPort{p, &requests}) }))
			defer func() { b.must(port.Unplug()) }()
			b.Calls[0].Talk() // by unicast, as a clock

			b.must(b.Announce(t.Context()))
			before := requests.Load()
			b.await("polls", func() bool { return requests.Load() > before+10 })
			b.must(b.Server.Cancel(t.Context(), first))
			b.awaitActive()
			b.await("the modem to be left alone", func() bool {
				before := requests.Load()
				b.hear(b.Calls[0], aWhile)
				return requests.Load() == before && b.status().Modem.Ready
			})
		})
	}
}
