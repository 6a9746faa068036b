package core

import (
	"slices"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
)

// session is a group session that the user takes part in.
type session struct {
	SessionJoined
	group *group // nil once it has left

	mapping    *mapping
	bearer     *bearer // of the mapping, if announced
	checking   *mapping
	checkedMap uint64

	fed       Feed
	contested bool

	listening bool
	reason    string
	damper    damper
	timer     timer
	claim     *claim // the latest, which outlasts its mapping
	published sessionView
}

func (e SessionJoined) apply(c *Core) error {
	s := c.sessions[e.ID]
	if s == nil {
		if len(c.sessions) >= MaxSessions {
			return limitError("sessions", MaxSessions)
		}
		s = &session{fed: Feed{Session: e.ID}}
		s.timer.fired = func() { c.marked.sessions.add(s) }
		c.sessions[e.ID] = s
	}
	s.SessionJoined = e
	c.moveSession(s, c.groupOf(e.Group.Canonical()))
	return nil
}

func (e SessionLeft) apply(c *Core) error {
	if s := c.sessions[e.ID]; s != nil {
		delete(c.sessions, e.ID)
		c.timers.stop(&s.timer)
		c.disown(s.claim)
		s.claim = nil
		c.moveSession(s, nil)
		c.publish(api.Event{Kind: api.KindSession, SessionID: s.ID, Group: s.Group, State: "left", Reason: "the session was left"})
	}
	return nil
}

func (c *Core) moveSession(s *session, to *group) {
	if from := s.group; from != to {
		if s.group = to; to != nil {
			to.sessions = append(to.sessions, s)
		}
		if from != nil {
			from.sessions = without(from.sessions, s)
			c.forgetIfIdle(from)
		}
	}
	c.marked.routes.add(s)
}

// route settles which mapping, and so which bearer, a session follows. As Maps
// are remembered for any group, a late entry finds its mapping here.
func (c *Core) route(s *session) {
	m := c.choose(s.group)
	var b *bearer
	if m != nil {
		b = c.find(m.TMGI)
	}
	if s.mapping != m || s.bearer != b {
		c.enrol(s, false)
		s.mapping, s.bearer = m, b
		c.enrol(s, true)
		c.slots.stale = c.slots.stale || c.crowded()
	}
	c.marked.feeds.add(s)
}

func (c *Core) enrol(s *session, in bool) {
	if s.mapping != nil {
		s.mapping.via.sessions.put(s, in)
	}
	if s.bearer != nil {
		s.bearer.sessions.put(s, in)
		c.marked.needs.add(s.bearer)
	}
}

// choose takes the newest mapping. Where service areas overlap, an older one
// that is still being repeated stands in for a newest that we cannot receive.
func (c *Core) choose(g *group) *mapping {
	if g == nil || len(g.mappings) == 0 {
		return nil
	}
	newest := g.mappings[len(g.mappings)-1]
	for _, m := range slices.Backward(g.mappings) {
		if b := c.find(m.TMGI); b != nil && m.repeatedSince(newest) && c.obstacle(b) == "" {
			return m
		}
	}
	return newest
}

// feed ties a session to its subchannels. Packets flow whatever has been
// reported, so that a change of path leaves no gap.
func (c *Core) feed(s *session) {
	c.rivalled.put(s, s.bearer != nil && len(c.mappingsAt[s.mapping.media()]) > 1)
	s.contested = s.bearer != nil && c.contested(s.mapping)

	next := Feed{Session: s.ID}
	if s.bearer != nil && s.bearer.unwanted == "" && !s.contested {
		next.Media, next.Floor = s.mapping.subchannels()
		next.FloorKey = c.musiks.of(s.group.uri).key()
	}
	c.useJoins(s, false)
	if next != s.fed {
		s.fed = next
		c.do(next)
	}
	c.useJoins(s, true)
	c.marked.sessions.add(s)
}

// contested reports whether another group's voice may arrive at m's address,
// as when we missed an Unmap and the server has given the subchannel away.
func (c *Core) contested(m *mapping) bool {
	return slices.ContainsFunc(c.mappingsAt[m.media()], func(rival *mapping) bool {
		b := c.find(rival.TMGI)
		return rival.group != m.group && rival.repeatedSince(m) && b != nil && b.hold != free
	})
}

// judgeSession decides whether we hear a session by broadcast: the first
// listening and not-listening conditions of 14.3.3.1.
func (c *Core) judgeSession(s *session) {
	if s.group == nil {
		return
	}
	s.reason = c.unheard(s)
	if s.reason == "" && !s.listening && !c.admit(&s.damper, &s.timer) {
		s.reason = "reception keeps coming and going"
	}
	if s.reason == "" && !c.claimSession(s) {
		s.reason = tooMuchOwed
	}
	s.listening = s.reason == ""
	c.want(s.claim, s.listening)
	c.marked.notices.add(s)
}

func (c *Core) unheard(s *session) string {
	switch {
	case s.mapping == nil:
		return s.group.ended
	case s.bearer == nil:
		return "mapped to bearer " + s.mapping.TMGI.String() + ", which is not announced"
	case s.bearer.deaf != "":
		return s.bearer.deaf
	case s.contested:
		return "another group is mapped to the same subchannel"
	case c.musiks.of(s.group.uri).locked():
		return "the floor control key cannot be opened with the key sets at hand"
	case s.mapping.via.heardOn.len() == 0: // 14.3.3.2 note 2
		return "the general purpose subchannel is not received"
	}
	return c.firstUnjoined(s, s.listening && s.claim.TMGI == s.bearer.TMGI)
}

func (c *Core) firstUnjoined(s *session, moving bool) string {
	for _, sc := range s.subchannels() {
		if why := c.unjoined(sc, moving); why != "" {
			return why
		}
	}
	return ""
}

func (s *session) subchannels() []mcptt.Subchannel {
	return slices.DeleteFunc([]mcptt.Subchannel{s.fed.Media, s.fed.Floor}, func(sc mcptt.Subchannel) bool { return !sc.IsValid() })
}

// sessionView is what a call client needs to know of a session.
type sessionView struct {
	path          api.Path
	unicastNeeded bool
	reason        string
	mapping       *mapping
}

func (s *session) view() sessionView {
	v := sessionView{path: api.Broadcast, unicastNeeded: true, mapping: s.mapping}
	switch {
	case !s.listening:
		v.path, v.reason = api.Unicast, s.reason
	case s.bearer.notice != nil:
		v.reason = "the network is about to suspend the bearer"
	case s.claim.belief != yes || s.claim.lane.purging:
		v.reason = "listening; the server has yet to acknowledge it"
	default: // TS 24.380 A.6.2 step 26
		v.unicastNeeded, v.reason = false, "listening, and the server knows"
	}
	return v
}

func (c *Core) publishSession(s *session) {
	if s.group == nil {
		return
	}
	v := s.view()
	if v == s.published {
		return
	}
	s.published = v
	e := api.Event{Kind: api.KindSession, SessionID: s.ID, Group: s.Group, Path: v.path, UnicastNeeded: new(v.unicastNeeded), Reason: v.reason}
	if s.mapping != nil {
		e.TMGI = new(s.mapping.TMGI)
	}
	c.publish(e)
}
