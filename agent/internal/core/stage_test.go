package core

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// stage plays everything around the core. Its modem, relay and server say yes
// at once, unless a scenario makes them "manual".
//
// Scenarios name bearers by hex service id ("A"; "A/" lacks a PLMN), groups and
// their sessions by one word, and multicast addresses by their last octet.
type stage struct {
	t       *testing.T
	core    *Core
	now     time.Time
	out     strings.Builder
	manual  map[string]bool
	shown   map[string]bool
	pending []Event
	reports []ReportID // unanswered, oldest first
	voice   time.Time
}

var home = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}

func newStage(t *testing.T) *stage {
	s := &stage{t: t, now: time.Unix(1.8e9, 0), manual: map[string]bool{}, shown: map[string]bool{}}
	s.boot(DefaultSettings(), Tick{})
	return s
}

func (s *stage) boot(settings Settings, first Event) {
	s.core, s.reports = New(settings), nil
	s.send(first, LinkChanged{Name: "wwan0", Up: true}, SignallingChanged{Up: true})
	s.modemUp(0)
}

func (s *stage) modemUp(maxActive int) {
	s.send(FromModem{modem.CellChanged{Cell: modem.Cell{PLMN: home, ID: 1, HasID: true}}},
		FromModem{modem.ServiceAreasChanged{Serving: []modem.SAI{1}}},
		FromModem{modem.Ready{Info: modem.Info{Capabilities: modem.Capabilities{MaxActive: maxActive}}}})
}

func (s *stage) printf(format string, args ...any) { fmt.Fprintf(&s.out, "    "+format+"\n", args...) }

func (s *stage) send(events ...Event) {
	for s.pending = append(s.pending, events...); len(s.pending) > 0; {
		e := s.pending[0]
		s.pending = s.pending[1:]
		actions, err := s.core.Step(s.now, e)
		if err != nil {
			s.printf("refused: %v", err)
		}
		for _, a := range actions {
			s.perform(a)
		}
	}
}

func (s *stage) reply(role string, e Event) {
	if !s.manual[role] {
		s.pending = append(s.pending, e)
	}
}

func (s *stage) show(topic, format string, args ...any) {
	if s.shown[topic] {
		s.printf(format, args...)
	}
}

func (s *stage) perform(action Action) {
	switch a := action.(type) {
	case Activate:
		s.printf("activate %s", names(a.TMGI))
		s.show("details", "  areas %v, frequencies %v, live call %t", a.Areas, a.Frequencies, a.LiveCall)
		s.reply("modem", FromModem{modem.Activated{TMGI: a.TMGI}})
	case Deactivate:
		s.printf("deactivate %s", names(a.TMGI))
	case Watch:
		s.show("watch", "watch [%s], location %t", names(a.Bearers...), a.Location)
	case Join:
		s.show("joins", "join %s%s", a.Subchannel, protectionText(a.Protection))
		s.reply("relay", JoinChanged{Subchannel: a.Subchannel, Joined: true})
	case Leave:
		s.show("joins", "leave %s", a.Subchannel)
	case Feed:
		s.show("joins", "feed %s", feedText(a))
	case CheckVoice:
		s.pending = append(s.pending, VoiceChecked{Session: a.Session, Heard: !s.voice.IsZero(), Ago: s.now.Sub(s.voice)})
	case Report:
		s.report(a.ID, reportText(a))
	case ReportLocation:
		s.report(a.ID, "location")
	case Abandon:
		s.printf("abandon the unanswered report")
		s.reports = without(s.reports, a.ID)
	case Nudge:
		s.printf("send one uplink packet")
	case Skipped:
		s.printf("skipped: %v", a.Err)
	case Publish:
		s.show("events", "tell clients: %s", eventText(a.Event))
	}
}

func (s *stage) report(id ReportID, text string) {
	s.printf("report %s", text)
	if s.reply("server", ReportEnded{ID: id, Status: 200}); s.manual["server"] {
		s.reports = append(s.reports, id)
	}
}

func (s *stage) wait(d time.Duration) {
	start, end := s.now, s.now.Add(d)
	for {
		due, set := s.core.Wait()
		if !set || s.now.Add(due).After(end) {
			break
		}
		s.now = s.now.Add(due)
		before := s.out.String()
		s.send(Tick{})
		if after := s.out.String(); after != before {
			s.out.Reset()
			fmt.Fprintf(&s.out, "%s    after %v:\n%s", before, s.now.Sub(start), after[len(before):])
		}
	}
	s.now = end
	s.send(Tick{})
}

func (s *stage) answer(word string) {
	e := ReportEnded{ID: s.reports[0]}
	if s.reports = s.reports[1:]; word == "timeout" {
		e.Err = errors.New("no answer")
	} else {
		e.Status = number(word)
	}
	s.send(e)
}

func (s *stage) status() {
	status := s.core.Status()
	for _, b := range status.Bearers {
		s.printf("bearer %s: %s", names(b.TMGI), b.Reason)
	}
	for _, v := range status.Sessions {
		s.printf("session %s: %s: %s", short(v.SessionID), pathText(v.Path, v.UnicastNeeded), v.Reason)
	}
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil {
		panic(err)
	}
	return n
}

func duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		panic(err)
	}
	return d
}

func tmgi(name string) modem.TMGI {
	id, err := strconv.ParseUint(strings.TrimSuffix(name, "/"), 16, 24)
	if err != nil {
		panic(err)
	}
	if strings.HasSuffix(name, "/") {
		return modem.TMGI{Service: uint32(id)}
	}
	return modem.TMGI{Service: uint32(id), PLMN: home}
}

func each[T any](list string, read func(string) T) (values []T) {
	for _, word := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' }) {
		values = append(values, read(word))
	}
	return values
}

func sai(text string) modem.SAI      { return modem.SAI(number(text)) }
func uri(name string) mcptt.URI      { return mcptt.URI("sip:" + name + "@example.org") }
func address(n int) netip.Addr       { return netip.AddrFrom4([4]byte{239, 0, byte(n >> 8), byte(n)}) }
func short(u mcptt.URI) string       { return string(u[len("sip:"):strings.IndexByte(string(u), '@')]) }
func gpmsAt(n int) mcptt.Subchannel  { return at(n, 4000) }
func mediaAt(n int) mcptt.Subchannel { return at(n, 5000) }

func at(n int, port uint16) mcptt.Subchannel {
	return mcptt.Subchannel{Group: netip.AddrPortFrom(address(n), port)}
}

func names(tmgis ...modem.TMGI) string {
	var words []string
	for _, t := range tmgis {
		word := fmt.Sprintf("%X", t.Service)
		if t.PLMN != home {
			word += "/" + t.PLMN.String()
		}
		words = append(words, word)
	}
	return strings.Join(words, ",")
}

func reportText(r Report) (text string) {
	switch l, s := r.Listening, r.Suspension; {
	case l != nil && l.GeneralPurpose:
		text = fmt.Sprintf("%s %s general-purpose", reportedAs(l.Listening), names(l.TMGIs...))
	case l != nil:
		text = fmt.Sprintf("%s %s session %s", reportedAs(l.Listening), names(l.TMGIs...), short(l.SessionID))
	default:
		text = suspensionText(s)
	}
	if r.Server != uri("pf") {
		text += " to " + short(r.Server)
	}
	return text
}

func suspensionText(s *usage.Suspension) string {
	switch {
	case !s.Suspending:
		return "not-suspending " + names(s.TMGIs...)
	case len(s.Others) > 0:
		return "suspending " + names(s.TMGIs...) + " beside " + names(s.Others...)
	}
	return "suspending " + names(s.TMGIs...)
}

func protectionText(p Protection) (text string) {
	for _, key := range p.Keys {
		text += fmt.Sprintf(" under key %d", key.ID())
	}
	if p.Required != (text != "") {
		text += " (protection at odds with its keys)"
	}
	return text
}

func feedText(f Feed) string {
	if !f.Media.IsValid() {
		return short(f.Session) + " nothing"
	}
	text := short(f.Session) + " " + f.Media.String()
	if f.Floor.IsValid() {
		text += ", floor " + f.Floor.String()
	}
	if f.FloorKey != nil {
		text += fmt.Sprintf(", floor key %d", f.FloorKey.ID())
	}
	return text
}

func pathText(path api.Path, unicastNeeded bool) string {
	if path == api.Broadcast && unicastNeeded {
		return "broadcast and unicast"
	}
	return string(path)
}

func eventText(e api.Event) string {
	switch {
	case e.UnicastNeeded != nil:
		return fmt.Sprintf("%s is on %s (%s)", short(e.SessionID), pathText(e.Path, *e.UnicastNeeded), e.Reason)
	case e.TMGI != nil:
		return fmt.Sprintf("%s %s %s", e.Kind, names(*e.TMGI), e.State)
	case e.Group != "":
		return strings.TrimSpace(fmt.Sprintf("%s %s %s", e.Kind, short(e.Group), e.State))
	}
	return fmt.Sprintf("%s %s", e.Kind, e.State)
}

// testKey is key n, issued n seconds after the epoch.
type testKey int

func (k testKey) ID() uint32        { return uint32(k) }
func (k testKey) Issued() time.Time { return time.Unix(int64(k), 0) }
func (testKey) CSID() (uint8, bool) { return 0, false }
