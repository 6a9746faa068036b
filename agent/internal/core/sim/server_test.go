package sim

import (
	"fmt"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// The defaults of TS 24.380 10.2.
const t16, t17 = 500 * ms, 200 * ms

// service is the participating functions: what they offer, and what they believe.
type service struct {
	offers     [bearers]offer
	talks      [groups]*conversation
	views      [servers]view
	lossyUntil time.Duration // subchannel control is lost until then
}

type offer struct {
	announced        bool
	server           int
	areas            areaSet
	reportSuspension bool
	resting, watched bool // by a Bearer Announcement, which may not have arrived
}

// areaSet has a bit for each of the service areas 1 and 2.
type areaSet uint8

func (s areaSet) has(a modem.SAI) bool { return s&areaSet(a) != 0 }

type conversation struct {
	media   channel
	voice   bool
	message core.Event // its Map
}

// view is what one server believes of the client.
type view struct {
	general    [bearers]bool
	session    [sessions]bool
	sessionOn  [sessions]bearer // as last reported; the status does not depend on it
	suspending [bearers]bool
}

func newService() (s service) {
	for b := range bearers {
		s.offers[b].server = usualServer(b)
	}
	return s
}

func usualServer(b bearer) int { return either(b == bearerC, 1, 0) }

// gpms gives the general purpose subchannel on which a bearer's Maps are sent.
func (w *world) gpms(b bearer) channel {
	return channel(either(b == mediaOnly || (b == bearerB && w.SharedGPMS), bearerA, b))
}

func (w *world) carries(b bearer, c channel) bool {
	if c >= firstMedia {
		return c.bearer() == b
	}
	return b != mediaOnly && w.service.offers[b].announced && w.gpms(b) == c
}

func (w *world) anyCarrier(c channel, holds func(bearer) bool) bool {
	for b := range bearers {
		if w.carries(b, c) && holds(b) {
			return true
		}
	}
	return false
}

func (w *world) mappable(b bearer) bool {
	return w.service.offers[b].announced && w.anyCarrier(w.gpms(b), func(bearer) bool { return true })
}

func (v *view) listensTo(b bearer) bool {
	for s := range sessions {
		if v.session[s] && v.sessionOn[s] == b {
			return true
		}
	}
	return v.general[b]
}

// take follows TS 24.379 14.2.3.
func (v *view) take(r core.Report) {
	if s := r.Suspension; s != nil {
		for _, t := range s.TMGIs {
			v.suspending[bearerOf(t)] = s.Suspending
		}
		return
	}
	l, b := r.Listening, bearerOf(r.Listening.TMGIs[0])
	if !l.Listening || !v.listensTo(b) {
		v.suspending[b] = false // it has happened (note 4), or is over
	}
	if l.SessionID != "" {
		s := sessionOf(l.SessionID)
		v.session[s], v.sessionOn[s] = l.Listening, b
	}
	if l.GeneralPurpose {
		if v.general[b] = l.Listening; !l.Listening {
			v.session = [sessions]bool{} // note 1
		}
	}
}

var descriptions = func() (media [firstMedia]*core.Media) {
	for c := range firstMedia {
		text := "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nc=IN IP4 0.0.0.0\nt=0 0\nm=audio 9 RTP/AVP 96\n" +
			"m=application 5000 udp MCPTT\nc=IN IP4 239.0.0.%d\nm=application 9 udp MCPTT\n"
		var err error
		if media[c], err = core.ParseMedia(fmt.Appendf(nil, text, c)); err != nil {
			panic(err)
		}
	}
	return media
}()

const audioLine, gpmsLine, floorLine = 1, 2, 3

func (w *world) announcedTMGI(b bearer) modem.TMGI {
	return either(b == bearerB && w.ShortTMGI, modem.TMGI{Service: b.tmgi().Service}, b.tmgi())
}

// announce announces, updates or cancels a bearer (14.2.2). A server that gets
// no 200 changes nothing.
func (w *world) announce(b bearer, o offer) {
	held := &w.service.offers[b]
	if w.daemon.core == nil || w.network.cut || (!o.announced && !held.announced) {
		return
	}
	a := usage.Announcement{TMGI: w.announcedTMGI(b), Cancelled: !o.announced, ReportSuspension: o.reportSuspension}
	e := core.Announced{Server: serverURIs[o.server]}
	for area := modem.SAI(1); area <= 2; area++ {
		if o.areas.has(area) {
			a.Areas = append(a.Areas, area)
		}
	}
	if o.announced {
		w.note("pf%d announces %v in areas %v, report-suspension %t", o.server, b, a.Areas, o.reportSuspension)
		if o.watched = held.watched; b != mediaOnly {
			a.GPMS, e.Media = gpmsLine, descriptions[w.gpms(b)]
		}
	} else {
		w.note("pf%d cancels %v", o.server, b)
	}
	*held, e.Announcements = o, []usage.Announcement{a}
	w.step(e)
	w.save()
	w.rescan()
	for g, talk := range w.service.talks {
		if talk != nil && !w.mappable(talk.media.bearer()) {
			w.unmap(group(g), 1)
		}
	}
}

// converse maps or re-maps a group. One that had the subchannel is unmapped.
func (w *world) converse(g group, media channel, voice bool) {
	b := media.bearer()
	if !w.mappable(b) {
		return
	}
	for other, talk := range w.service.talks {
		if talk != nil && talk.media == media && group(other) != g {
			w.unmap(group(other), 1)
		}
	}
	w.note("g%d is mapped to %v, channel %d, voice %t", g, b, media, voice)
	at := media.subchannel().Group
	m := subchannel.Map{Group: groupURIs[g], TMGI: w.announcedTMGI(b), AudioLine: audioLine, Address: at.Addr(), MediaPort: at.Port()}
	if media.floor() != media {
		m.FloorLine, m.FloorPort = floorLine, media.floor().subchannel().Group.Port()
	}
	talk := &conversation{media: media, voice: voice, message: core.Control{Subchannel: w.gpms(b).subchannel(), Message: m}}
	w.service.talks[g] = talk
	var repeat func()
	repeat = func() {
		if w.service.talks[g] == talk {
			w.carry(talk)
			w.after(t16, repeat)
		}
	}
	repeat()
}

func (w *world) carry(talk *conversation) {
	for s, fed := range w.relay.fed {
		if talk.voice && fed.media == talk.media && w.arrives(talk.media) {
			w.relay.voiceAt[s] = w.now
		}
	}
	w.control(w.gpms(talk.media.bearer()), talk.message)
}

// unmap ends a conversation. T16 may fire once more between the copies.
func (w *world) unmap(g group, copies int) {
	talk := w.service.talks[g]
	if talk == nil {
		return
	}
	w.note("g%d is unmapped, with %d Unmaps", g, copies)
	w.service.talks[g] = nil
	unlessMappedAgain := func(d time.Duration, on channel, e core.Event) {
		w.later(d, func() {
			if w.service.talks[g] == nil {
				w.control(on, e)
			}
		})
	}
	for i := range copies {
		unlessMappedAgain(time.Duration(i)*t17, talk.media, core.Control{Subchannel: talk.media.floor().subchannel(), Message: subchannel.Unmap{Group: groupURIs[g]}})
	}
	if copies > 1 {
		unlessMappedAgain(t17+t17/2, w.gpms(talk.media.bearer()), talk.message)
	}
}

func (w *world) callBearer(b bearer, state subchannel.Monitoring) {
	w.note("Bearer Announcement for %v, monitoring state %v", b, state)
	o := &w.service.offers[b]
	o.resting, o.watched = o.resting || state == subchannel.MonitoringInactive, o.watched || state == subchannel.MonitoringActive
	w.control(w.gpms(b), core.Control{Subchannel: w.gpms(b).subchannel(), Message: subchannel.BearerAnnouncement{TMGI: w.announcedTMGI(b), Monitoring: state}})
}

func (w *world) loseControl(d time.Duration) {
	w.note("subchannel control is lost for %v", d)
	w.service.lossyUntil = max(w.service.lossyUntil, w.now+d)
	w.later(d, func() { w.note("subchannel control arrives again") })
}

func (w *world) arrives(c channel) bool { return w.relay.passes(c) && w.anyCarrier(c, w.receives) }

func (w *world) control(on channel, e core.Event) {
	if w.now >= w.service.lossyUntil && w.arrives(on) {
		w.step(e)
	}
}
