package pf

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/sdp"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

var one, two = modem.TMGI{Service: 1}, modem.TMGI{Service: 2}

// bench is a Function with one client, bearer and call, in a synctest bubble.
type bench struct {
	*Function
	t        *testing.T
	call     *Call
	answer   int
	messages []api.Message
	sent     []string // control and floor messages broadcast
}

func onBench(t *testing.T, test func(*testing.T, *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b, start := &bench{t: t, answer: statusOK}, time.Now()
		b.Function, _ = New(Options{T15: 1200 * time.Millisecond, Broadcast: func(_ modem.TMGI, to netip.AddrPort, packet []byte) {
			if m, err := subchannel.Parse(packet); err == nil {
				b.sent = append(b.sent, fmt.Sprintf("%v %T %s", time.Since(start), m, to.Addr()))
			} else if m, err := floor.Parse(packet); err == nil {
				b.sent = append(b.sent, fmt.Sprintf("%v floor %d", time.Since(start), m.Type))
			}
		}})
		defer b.Close()
		b.Serve(Client{DefaultUser, DefaultPublicID, func(_ context.Context, m api.Message) (api.Response, error) {
			b.messages = append(b.messages, m)
			return api.Response{Status: b.answer}, nil
		}})
		b.call, _ = b.Open(Plan{}.Call(0, "fire", one))
		if err := errors.Join(b.Announce(t.Context(), Plan{}.Bearer(one)), b.call.Add(DefaultUser, netip.MustParseAddrPort("127.0.0.1:1"))); err != nil {
			t.Fatal(err)
		}
		test(t, b)
	})
}

func (b *bench) from(publicID, id mcptt.URI, body []byte) int {
	contentType, all := multipart.Marshal(multipart.Part{Type: usage.ContentType, Body: body},
		multipart.Part{Type: info.ContentType, Body: info.Info{RequestURI: id}.Marshal(nil)})
	return b.Receive(b.t.Context(), api.Message{Body: all, Headers: []api.Header{
		{Name: "content-type", Value: contentType}, {Name: "P-Preferred-Identity", Value: `"A" <` + string(publicID) + ">"},
	}})
}

func (b *bench) tell(body []byte) int { return b.from(DefaultPublicID, DefaultUser, body) }

func (b *bench) session(listening bool, tmgi modem.TMGI) []byte {
	return usage.Listening{Listening: listening, SessionID: b.call.spec.SessionID, TMGIs: []modem.TMGI{tmgi}}.Marshal()
}

func general(listening bool, tmgi modem.TMGI) []byte {
	return usage.Listening{Listening: listening, GeneralPurpose: true, TMGIs: []modem.TMGI{tmgi}}.Marshal()
}

func notice(suspending bool) []byte {
	return usage.Suspension{Suspending: suspending, TMGIs: []modem.TMGI{one}}.Marshal()
}

func TestThePathFollowsTheLatestReport(t *testing.T) { // 14.2.3
	onBench(t, func(t *testing.T, b *bench) {
		b.call.Take()
		for i, step := range []struct {
			report []byte
			want   api.Path
		}{
			{general(true, one), api.Unicast},
			{b.session(true, two), api.Unicast},
			{b.session(true, one), api.Broadcast},
			{general(false, two), api.Broadcast},
			{notice(true), api.Unicast},
			{b.session(true, one), api.Unicast}, // a repeat does not revoke the notice
			{notice(false), api.Broadcast},
			{notice(true), api.Unicast},
			{b.session(false, one), api.Unicast},
			{b.session(true, one), api.Broadcast},
			{general(false, one), api.Unicast},
			{general(true, one), api.Unicast},
		} {
			if status, got := b.tell(step.report), b.call.Progress(DefaultUser).Path; status != statusOK || got != step.want {
				t.Errorf("step %d: got %d and %s, want %s", i, status, got, step.want)
			}
		}
	})
}

func TestUnicastOverlapsTheMoveToBroadcast(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.call.Talk()
		time.Sleep(110 * time.Millisecond)
		b.tell(b.session(true, one))
		time.Sleep(2 * time.Second)
		if got, want := b.call.Progress(DefaultUser), (Progress{api.Broadcast, true, 106, 16}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestTimersOfAConversation(t *testing.T) { // TS 24.380 10.2
	const mapped, unmapped = " subchannel.Map 239.10.0.1", " subchannel.Unmap 239.20.0.1"
	maps := []string{"0s" + mapped, "0s floor 2", "100ms floor 5", "500ms" + mapped, "1s" + mapped}
	for listening, want := range map[bool][]string{false: maps, true: slices.Concat(maps, []string{"1.3s" + unmapped, "1.5s" + unmapped, "1.7s" + unmapped})} {
		onBench(t, func(t *testing.T, b *bench) {
			b.call.Take()
			b.tell(b.session(listening, one))
			time.Sleep(100 * time.Millisecond)
			b.call.Idle()
			time.Sleep(time.Minute)
			if b.Close(); !slices.Equal(b.sent, want) {
				t.Errorf("got %q, want %q", b.sent, want)
			}
		})
	}
}

func TestRefusedReportsChangeNothing(t *testing.T) { // 14.2.4
	onBench(t, func(t *testing.T, b *bench) {
		announcement, _ := usage.MarshalAnnouncements(usage.Latest, usage.Announcement{TMGI: one, Cancelled: true})
		got := []int{
			b.from("sip:mallory@x", DefaultUser, general(true, one)), b.from(DefaultPublicID, "sip:bob@x", general(true, one)),
			b.tell(announcement), b.tell([]byte("<")), b.tell(usage.MuSiKDownload{}.Marshal()),
		}
		b.SetFault(Fault{Status: 503, Count: 2})
		got = append(got, b.tell(general(true, one)), b.tell(general(true, one)), b.tell(general(false, two)))
		b.SetFault(Fault{Silent: true})
		got = append(got, b.tell(general(true, one)))
		if want := []int{403, 403, 403, 400, 415, 503, 503, 200, 0}; !slices.Equal(got, want) || len(b.View(DefaultUser).Listening) > 0 || len(b.Reports()) != len(want) {
			t.Errorf("got %v and %+v, want %v", got, b.View(DefaultUser), want)
		}
		b.SetFault(Fault{Delay: time.Second})
		if start := time.Now(); b.tell(general(true, one)) != statusOK || time.Since(start) != time.Second {
			t.Errorf("answered after %v", time.Since(start))
		}
	})
}

func TestAnnouncementsKeepTheirLinesAndCancellationsHaveNoSDP(t *testing.T) { // 14.2.2.3, 14.2.2.4
	onBench(t, func(t *testing.T, b *bench) {
		b.call.Take()
		if err := errors.Join(b.Announce(t.Context(), Plan{}.Bearer(two)), b.Cancel(t.Context(), one)); err != nil {
			t.Fatal(err)
		}
		parts := func(i int) []multipart.Part {
			all, _ := multipart.Parse(header(b.messages[i].Headers, "Content-Type"), b.messages[i].Body)
			return all
		}
		first, _ := sdp.Parse(parts(0)[1].Body)
		second, _ := sdp.Parse(parts(1)[1].Body)
		if len(second.Lines) != firstGPMSLine+1 || second.Lines[firstGPMSLine-1].Subchannel != first.Lines[firstGPMSLine-1].Subchannel {
			t.Errorf("the SDP went from %+v to %+v", first, second)
		}
		if len(parts(2)) != 2 || b.call.Progress(DefaultUser).Mapped || b.call.Map() == nil {
			t.Errorf("after the cancellation %q the call is %+v", parts(2), b.call.Progress(DefaultUser))
		}
		b.answer = 488
		if refusal, _ := errors.AsType[*Refusal](b.Cancel(t.Context(), two)); refusal == nil || refusal.Status != 488 {
			t.Errorf("got %v", refusal)
		}
	})
}
