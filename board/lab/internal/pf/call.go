package pf

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/floor"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/board/lab/internal/voice"
	"mbmsd/modem"
)

// talker is who holds the floor in every call.
const talker = "sip:bob@" + Domain

// CallSpec describes a group call, and where it is broadcast.
type CallSpec struct {
	Group, SessionID mcptt.URI
	TMGI             modem.TMGI
	Control          modem.TMGI // the bearer whose GPMS carries its Maps; TMGI if zero
	Media            netip.AddrPort
	FloorPort        uint16     // 0 shares the media port
	SSRC             mcptt.SSRC // the talker's
}

// Call is a group call. It is safe for concurrent use.
type Call struct {
	f    *Function
	spec CallSpec

	members       []*member
	next          voice.Serial
	floorSequence uint16
	mapped        bool
	lastActive    time.Time
	t15, t16, t17 timer
	pace          timer
}

type member struct {
	*client
	unicast      netip.AddrPort
	path         api.Path
	overlapUntil time.Time
	copies       int // voice packets sent to it by unicast
}

// Open begins a call, with no members and an idle floor.
func (f *Function) Open(spec CallSpec) (*Call, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	spec.Control = cmp.Or(spec.Control, spec.TMGI)
	c := &Call{f: f, spec: spec}
	_, err := f.control.Encode(c.mapMessage())
	if err == nil && f.call(spec.Group) != nil {
		err = errors.New("the group already has one")
	}
	if err != nil {
		return nil, fmt.Errorf("open a call of %s: %w", spec.Group, err)
	}
	f.calls = append(f.calls, c)
	return c, nil
}

// Call finds a group's call.
func (f *Function) Call(group mcptt.URI) (*Call, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if c := f.call(group); c != nil {
		return c, nil
	}
	return nil, fmt.Errorf("group %s has no call", group)
}

func (f *Function) call(group mcptt.URI) *Call {
	return find(f.calls, func(c *Call) bool { return c.spec.Group.Same(group) })
}

func (c *Call) lock() (unlock func()) {
	c.f.mu.Lock()
	return c.f.mu.Unlock
}

func (c *Call) say(format string, args ...any) {
	c.f.say("call %s: %s", nameOf(c.spec.Group), fmt.Sprintf(format, args...))
}

// Spec describes the call.
func (c *Call) Spec() CallSpec { return c.spec }

// Add makes a client a member, whose unicast copy goes to the given address.
func (c *Call) Add(id mcptt.URI, unicast netip.AddrPort) error {
	defer c.lock()()
	client := c.f.client(id)
	if client == nil || c.member(id) != nil {
		return fmt.Errorf("add %s to the call of %s: it is not served, or a member already", id, c.spec.Group)
	}
	c.members = append(c.members, &member{client: client, unicast: unicast, path: api.Unicast})
	c.choosePaths()
	return nil
}

func (c *Call) member(id mcptt.URI) *member {
	return find(c.members, func(m *member) bool { return m.ID.Same(id) })
}

// Progress is how a call stands for one member.
type Progress struct {
	Path    api.Path
	Mapped  bool
	Sent    voice.Serial // voice packets in all, and so the next one's number
	Unicast int          // how many of them also, or only, went to it by unicast
}

// Progress tells how the call stands for a member. Path is empty for a stranger.
func (c *Call) Progress(id mcptt.URI) Progress {
	defer c.lock()()
	p := Progress{Mapped: c.mapped, Sent: c.next}
	if m := c.member(id); m != nil {
		p.Path, p.Unicast = m.path, m.copies
	}
	return p
}

// choosePaths follows each member's latest report.
func (c *Call) choosePaths() {
	for _, m := range c.members {
		path := api.Unicast
		if c.mapped && m.view.Hears(c.spec.SessionID, c.spec.TMGI) {
			path = api.Broadcast
		}
		if path != m.path {
			m.path, m.overlapUntil = path, time.Now().Add(c.f.options.Overlap)
			c.say("%s is now served by %s", nameOf(m.ID), path)
		}
	}
}

func (m *member) needsUnicast() bool {
	return m.path == api.Unicast || time.Now().Before(m.overlapUntil)
}

// Take gives the floor to the talker, which begins a conversation and so maps
// the call if its bearer is announced. The caller paces SendVoice.
func (c *Call) Take() {
	defer c.lock()()
	c.take()
}

func (c *Call) take() {
	c.say("%s takes the floor", nameOf(talker))
	if c.unmappable() == nil {
		c.startMapping()
	}
	c.sendFloor(floor.Message{Type: floor.Taken, Party: []byte(talker), Talker: c.spec.SSRC, HasTalker: true})
}

// Talk is Take, and then a voice packet every voice.Interval until Idle.
func (c *Call) Talk() {
	defer c.lock()()
	c.take()
	c.speakFrom(time.Now())
}

// speakFrom keeps the pace, but makes up for no stall.
func (c *Call) speakFrom(due time.Time) {
	c.sendVoice()
	wait := max(time.Until(due.Add(voice.Interval)), 0)
	due = time.Now().Add(wait)
	c.f.start(&c.pace, wait, func() { c.speakFrom(due) })
}

// Idle ends the talk burst. The mapping stays until T15 expires.
func (c *Call) Idle() {
	defer c.lock()()
	c.pace.stop()
	c.say("the floor is idle")
	c.sendFloor(floor.Message{Type: floor.Idle})
}

// SendVoice sends the next voice packet.
func (c *Call) SendVoice() {
	defer c.lock()()
	c.sendVoice()
}

func (c *Call) sendVoice() {
	packet := voice.Packet(c.spec.SSRC, c.next)
	c.next, c.lastActive = c.next+1, time.Now()
	if c.mapped {
		c.f.options.Broadcast(c.spec.TMGI, c.spec.Media, packet)
	}
	for _, m := range c.members {
		if m.needsUnicast() && m.unicast.IsValid() {
			m.copies++
			c.f.options.Unicast(m.unicast, packet)
		}
	}
}

func (c *Call) sendFloor(message floor.Message) {
	c.floorSequence, c.lastActive = c.floorSequence+1, time.Now()
	message.SSRC, message.Sequence, message.HasSequence = c.f.control.SSRC, c.floorSequence, true
	musik := c.f.keys.musikOf(c.spec.Group)
	packet, errEncode := message.Encode()
	sealed, errSeal := musik.seal(packet)
	if c.failed(cmp.Or(errEncode, errSeal)) {
		return
	}
	if c.mapped {
		c.f.options.Broadcast(c.spec.TMGI, c.floorSubchannel(), sealed)
	}
	for _, m := range c.members {
		if lacksKey := musik != nil && !m.musiks[musik.ID]; (lacksKey || m.needsUnicast()) && m.unicast.IsValid() {
			c.f.options.Unicast(m.unicast, packet)
		}
	}
}

func (c *Call) failed(err error) bool {
	if err != nil {
		c.say("%v", err)
	}
	return err != nil
}

// Release ends the call, with a single Unmap.
func (c *Call) Release() {
	defer c.lock()()
	c.say("released")
	c.pace.stop()
	if c.mapped {
		c.sendOnConversation(subchannel.Unmap{Group: c.spec.Group})
		c.forgetMapping()
	}
	c.f.calls = slices.DeleteFunc(c.f.calls, func(other *Call) bool { return other == c })
}
