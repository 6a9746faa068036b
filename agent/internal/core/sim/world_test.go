package sim

import (
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// The cast is small, so that faults often meet on one bearer or session.
type (
	bearer  int
	session int
	group   int
	channel int // a multicast address and port
)

const (
	bearerA, bearerB, bearerC, mediaOnly bearer = 0, 1, 2, 3

	bearers  bearer  = 4
	sessions session = 3
	groups   group   = 3
	servers          = 2

	// Three general purpose subchannels, then two for media on each bearer, then
	// a floor control subchannel for each of those.
	firstMedia, firstFloor, channels channel = 3, 11, 19

	none  = -1
	never = time.Duration(1 << 62)
	ms    = time.Millisecond
)

var (
	home       = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
	serverURIs = []mcptt.URI{"sip:pf0@x", "sip:pf1@x"}
	sessionIDs = []mcptt.URI{"sip:s0@x", "sip:s1@x", "sip:s2@x"}
	groupURIs  = []mcptt.URI{"sip:g0@x", "sip:g1@x", "sip:g2@x"}
)

func (b bearer) String() string    { return string(rune('A' + b)) }
func (b bearer) tmgi() modem.TMGI  { return modem.TMGI{Service: 0xA + uint32(b), PLMN: home} }
func bearerOf(t modem.TMGI) bearer { return bearer(t.Service - 0xA) }

func serverOf(id mcptt.URI) int      { return slices.Index(serverURIs, id) }
func sessionOf(id mcptt.URI) session { return session(slices.Index(sessionIDs, id)) }

func mediaChannel(b bearer, slot int) channel { return firstMedia + channel(2*int(b)+slot) }
func (c channel) bearer() bearer              { return bearer(c-firstMedia) / 2 }

// floor gives a media channel's floor control, which every other one shares.
func (c channel) floor() channel {
	if c%2 == 0 {
		return c + firstFloor - firstMedia
	}
	return c
}

func (c channel) subchannel() mcptt.Subchannel {
	port := uint16(5000)
	if c >= firstFloor {
		c, port = c-firstFloor+firstMedia, port+1
	}
	return mcptt.Subchannel{Group: netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 0, 0, byte(c)}), port)}
}

func channelOf(sc mcptt.Subchannel) channel {
	if !sc.IsValid() {
		return none
	}
	return channel(sc.Group.Addr().As4()[3]) + channel(sc.Group.Port()-5000)*(firstFloor-firstMedia)
}

// world is everything around the core. Nothing in it is random.
type world struct {
	setup
	now    time.Duration
	agenda []appointment // the next one last
	story  *strings.Builder

	daemon  daemon
	radio   radio
	relay   relay
	network network
	service service
	judge   judge
}

type appointment struct {
	at time.Duration
	do func()
}

func (w *world) after(d time.Duration, do func()) {
	i := len(w.agenda)
	for i > 0 && w.agenda[i-1].at <= w.now+d {
		i--
	}
	w.agenda = slices.Insert(w.agenda, i, appointment{w.now + d, do})
}

func (w *world) pass(d time.Duration) {
	for end := w.now + d; ; {
		next := appointment{at: never}
		if len(w.agenda) > 0 {
			next = w.agenda[len(w.agenda)-1]
		}
		if at := min(next.at, w.daemon.alarm, end); at > w.now {
			w.judgeUntil(at)
			w.now = at
		}
		switch w.now {
		case next.at:
			w.agenda = w.agenda[:len(w.agenda)-1]
			next.do()
		case w.daemon.alarm:
			w.tick()
		default:
			return
		}
	}
}

// note tells of a change in the world, which the judge must then look at.
func (w *world) note(format string, args ...any) {
	w.judge.stale = true
	if w.story != nil {
		fmt.Fprintf(w.story, "%9.3f  %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// violation ends a history. Its first word names the invariant.
type violation string

func (w *world) fail(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// play runs a history to its end, and says which invariant it broke, if any.
func (h history) play(story *strings.Builder) (broken violation) {
	w := &world{setup: newSetup(newDice(h.Seed, 0)), story: story}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			broken = cause
			w.note("BROKEN %s", cause)
		default:
			broken = violation(fmt.Sprint("panic: ", cause))
			w.note("%s", debug.Stack())
		}
	}()
	w.begin()
	for _, s := range h.Steps {
		w.pass(pauses[s.Pause])
		w.judge.excuse()
		happen(w, newDice(h.Seed, 2+uint64(s.Roll)))
	}
	w.pass(time.Second)
	w.stopFaults()
	w.awaitSteadiness()
	w.windDown()
	return ""
}

func (w *world) begin() {
	w.note("%+v", w.setup)
	w.radio, w.relay, w.service, w.judge = newRadio(), newRelay(), newService(), newJudge()
	w.daemon.groupOf = [sessions]group{none, none, none}
	w.start()
	if w.Busy {
		for b := range bearers {
			w.announce(b, offer{announced: true, server: usualServer(b), areas: 3, reportSuspension: true})
		}
		w.join(0, 0)
		w.join(1, 1)
		w.converse(0, mediaChannel(mediaOnly, 0), true)
		w.pass(time.Second)
	}
}

// stopFaults leaves the radio as it is, good or bad: the server is to learn either.
func (w *world) stopFaults() {
	w.pass(max(w.judge.busyUntil-w.now, 0))
	w.note("FAULTS STOP")
	w.network.fates = nil
	w.judge.faultsStopped = w.now
	w.judge.calmAt = min(w.judge.calmAt, w.now+recoveryBound)
}

// awaitSteadiness runs until all is true and nothing has been sent for longer
// than any retry or repair waits.
func (w *world) awaitSteadiness() {
	if w.Watchful {
		w.pass(2 * silenceBound)
	}
	for w.judge.deadline != never || len(w.network.flights) > 0 || w.now < max(w.network.lastUsed, w.judge.faultsStopped)+timerF+time.Second {
		w.pass(time.Second)
	}
}

func (w *world) windDown() {
	w.note("WIND DOWN")
	w.judge.faultsStopped = w.now
	for s := range sessions {
		w.leave(s)
	}
	for b := range bearers {
		w.announce(b, offer{server: w.service.offers[b].server})
	}
	w.pass(silenceBound)
	w.checkNothingIsLeft()
}
