package e2e

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/keys/csk"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/board/lab/internal/device"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/rig"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// TS 24.379 14.3.2.
func TestAnnounceUpdateAndCancel(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers = 3
		b, ctx := start(t, o), t.Context()
		bearer := b.Bearers[0]
		b.must(b.Server.Announce(ctx, bearer))
		b.told(listening(first))

		bearer.Areas = []modem.SAI{2}
		b.must(b.Server.Announce(ctx, bearer))
		b.told(not(listening(first)))
		b.awaitActive()
		b.Modem.Radio.Update(func(s *emu.State) { s.SAIs = []modem.SAI{1, 2} })
		b.told(listening(first))

		mixed := announcement(b.Bearers[1].GPMS, nil, usage.Announcement{TMGI: first, Cancelled: true}, inArea(third), inArea(second))
		mixed[0].Body = bytes.Replace(mixed[0].Body, []byte(third.String()), []byte("no TMGI"), 1)
		b.must(b.Server.Send(ctx, mixed...))
		b.await("one bearer to replace the other", func() bool { return !b.View().Listening[first] && b.View().Listening[second] })
		b.awaitActive(second)

		mixed[0].Body = mixed[0].Body[:len(mixed[0].Body)/2]
		b.refused(b.Server.Send(ctx, mixed...), 400, "usage info")
		b.check(len(b.status().Bearers) == 1, "bearers: %+v", b.status().Bearers)

		b.must(b.Server.Cancel(ctx, second))
		b.told(not(listening(second)))
		b.awaitActive()
	})
}

func TestEachServerGetsItsOwnReports(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers = 2
		b := start(t, o)
		servers := []mcptt.URI{"sip:north@" + pf.Domain, "sip:south@" + pf.Domain}
		for i, server := range servers {
			b.must(b.otherServer(server).Announce(t.Context(), b.Bearers[i]))
			b.check(b.told(listening(rig.TMGI(i))).Server == server, "the report did not go to %s", server)
		}
		for i, server := range servers {
			b.Modem.OffAir(rig.TMGI(i))
			b.check(b.told(not(listening(rig.TMGI(i)))).Server == server, "the retraction did not go to %s", server)
		}
	})
}

// TS 24.380 10.3.
func TestCallFromLateEntryToExpiry(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers, o.SeparateFloor, o.TOML = 1, true, "[reception]\nmap_timeout = '2s'"
		b, ctx := start(t, o), t.Context()
		call, event := sure(b.AddCall()), b.monitor()
		b.must(b.Announce(ctx))
		b.must(call.Map())
		b.awaitCount("control_accepted", 1)

		client := sure(api.Dial(ctx, b.Socket()))
		defer client.Close()
		b.must(client.Join(ctx, call.Session))
		b.told(hearing(first))
		event("unicast is not needed", func(e api.Event) bool { return e.UnicastNeeded != nil && !*e.UnicastNeeded })
		call.Talk()
		b.hearBroadcast(call)

		b.must(call.Unmap())
		b.told(not(hearing(first)))
		event("unicast again", func(e api.Event) bool { return e.Path == api.Unicast && strings.Contains(e.Reason, "unmapped") })
		b.hear(call, 5)
		b.must(call.Map())
		b.told(hearing(first))
		b.hearBroadcast(call)
		b.heardWhole(call)

		b.must(client.Close())
		b.told(not(hearing(first)))
		b.must(b.API.Join(ctx, call.Session))
		b.told(hearing(first))

		b.Server.Close() // the Maps stop, with no Unmap
		b.told(not(hearing(first)))
		b.check(b.View().Listening[first], "the bearer went with the mapping")
	})
}

// TS 24.379 14.3.3.1. The guide's test gives the notice by mbmsctl.
func TestAnnouncedSuspensionLosesNothing(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		for _, o.Modem = range []string{device.DefaultDriver, device.QMI} {
			o.Bearers = 2
			b, call := startCall(t, o)
			b.Modem.Radio.Notify(modem.Suspending, first)
			others := b.told(suspending(first)).Suspension.Others
			b.check(slices.Equal(others, []modem.TMGI{second}), "%s: the rest of the MCH is %v", o.Modem, others)
			b.Modem.Radio.Notify(modem.NotSuspending, first)
			b.told(not(suspending(first)))
			b.hearBroadcast(call)

			b.Modem.Radio.Notify(modem.Suspending, first)
			b.told(suspending(first))
			b.Modem.OffAir(first)
			b.told(not(listening(first)))
			b.hear(call, 5)
			b.Modem.OnAir(emu.Service{TMGI: first, Area: 1})
			b.hearBroadcast(call)
			b.heardWhole(call)
		}
	})
}

func TestRefusedReportIsRetried(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		o.Bearers = 1
		b := start(t, o)
		b.Server.SetFault(pf.Fault{Status: 500})
		b.must(b.Server.Announce(t.Context(), b.Bearers...))
		b.await("the status to tell of it", func() bool { return strings.Contains(b.status().Signalling.LastError, "500") })
		b.Server.SetFault(pf.Fault{})
		b.told(listening(first))
	})
}

// detach drops the call client, and leaves b.API a plain connection.
func (b *bench) detach() {
	b.t.Helper()
	b.must(b.API.Close())
	b.API = sure(api.Dial(b.t.Context(), b.Socket()))
	b.await("signalling to be down", func() bool { return !b.status().Signalling.Up })
}

func TestOwedReportsGoOutWhenTheClientReturns(t *testing.T) {
	t.Parallel()
	b, call := startCall(t, rig.Options{Attached: true})
	b.detach()
	b.Modem.OffAir(first)
	b.await("a report to be owed", func() bool { return b.status().Signalling.Owed > 0 && !b.status().Bearers[0].Listening })
	b.must(b.Server.Attach(t.Context(), b.API, rig.User, pf.DefaultPublicID))
	b.told(not(listening(first)))
	b.awaitPath(call, api.Unicast)
}

func TestRequestURIUnderTheCSK(t *testing.T) {
	t.Parallel()
	b, ctx := start(t, rig.Options{Attached: true, Bearers: 1, TOML: "log_level = 'debug'"}), t.Context()
	b.detach()
	reports := sure(b.API.Attach(ctx))
	const id, key = 0x2000_0001, "sixteen octets.."
	cipher := sure(csk.New(id, []byte(key), rig.User))
	announceTo := func(user mcptt.URI) api.Response {
		addressee := multipart.Part{Type: info.ContentType, Body: info.Info{RequestURI: user}.Marshal(cipher)}
		contentType, body := multipart.Marshal(append(announcement(b.Bearers[0].GPMS, nil, inArea(first)), addressee)...)
		return sure(b.API.Receive(ctx, api.Message{Body: body, Headers: []api.Header{
			{Name: "Content-Type", Value: contentType},
			{Name: "P-Asserted-Identity", Value: "<" + string(pf.DefaultIdentity) + ">"},
			{Name: "P-Asserted-Service", Value: mcptt.Service},
		}}))
	}
	b.refused(&pf.Refusal{Response: announceTo(rig.User)}, 403, "140")
	b.must(b.API.SetCSK(ctx, id, []byte(key)))
	b.refused(&pf.Refusal{Response: announceTo("sip:bob@" + pf.Domain)}, 403, "")
	b.check(announceTo(rig.User).Status == 200, "our own announcement was refused")
	b.keepsSecret(spellings([]byte(key))...)

	b.await("a report to be owed", func() bool { return b.status().Bearers[0].Listening })
	for report, err := range reports {
		b.must(err)
		m := report.Message
		contentType := m.Headers[slices.IndexFunc(m.Headers, func(h api.Header) bool { return h.Name == "Content-Type" })]
		parts := sure(multipart.Parse(contentType.Value, m.Body))
		sender := parts[slices.IndexFunc(parts, func(p multipart.Part) bool { return p.Type == info.ContentType })]
		b.check(sure(info.Parse(sender.Body, cipher)).RequestURI == rig.User && !bytes.Contains(m.Body, []byte(rig.User)), "the report is %s", m.Body)
		break
	}
}

// TS 24.379 13.3.
func TestLocation(t *testing.T) {
	inBothModes(t, func(t *testing.T, o rig.Options) {
		const quickPolls = "[modem]\npoll_interval = '200ms'\n"
		o.TOML = quickPolls
		b, ctx := start(t, o), t.Context()
		reported := func(what string, matches func(*location.Report) bool) {
			t.Helper()
			here := location.CellPlace(b.Modem.Radio.State().Cell)
			b.await(fmt.Sprint("cell ", here, " to be reported ", what), func() bool {
				return slices.ContainsFunc(b.Server.Reports(), func(r pf.Report) bool {
					return r.Status == 200 && r.Location != nil && r.Location.Cell == here && matches(r.Location)
				})
			})
		}
		ask := func(id string) {
			t.Helper()
			b.await("the modem", func() bool { return b.status().Modem.Ready })
			b.must(b.Server.RequestLocation(ctx, id))
			reported("on request", func(r *location.Report) bool { return r.ID == id })
		}
		b.must(b.Server.ConfigureLocation(ctx, location.Configuration{Wanted: &location.Wanted{Cell: true}, Triggers: []location.Trigger{
			{ID: "moved", Event: location.AnyCellChange}, {ID: "far", Event: "TravelledDistance", Value: "100"},
		}}))
		b.check(strings.Contains(fmt.Sprint(b.status().Location.Unserved), "far"), "location status: %+v", b.status().Location)
		ask("before")

		b.restart()
		ask("after")
		b.Modem.Radio.Update(func(s *emu.State) { s.Cell.ID++ })
		reported("by its trigger", func(r *location.Report) bool { return slices.Contains(r.Triggers, "moved") })

		b.reload(quickPolls + "[reports]\nlocation = false")
		b.refused(b.Server.RequestLocation(ctx, "unwanted"), 488, "location")
	})
}
