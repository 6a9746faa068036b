package pf

import (
	"maps"

	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

// View is what the server believes of a client, from its reports alone.
type View struct {
	Registered bool
	// Listening holds the bearers whose general purpose subchannel it listens to.
	Listening map[modem.TMGI]bool
	// Sessions holds the sessions that it hears by broadcast, and on which bearer.
	Sessions map[Reception]bool
	// Suspensions holds the bearers that are, or are about to be, suspended.
	Suspensions map[modem.TMGI]Suspension
}

// Reception is one session on one bearer.
type Reception struct {
	SessionID mcptt.URI // canonical
	TMGI      modem.TMGI
}

// Suspension is how far a bearer's suspension has come.
type Suspension uint8

// The values of Suspension.
const (
	NotSuspending Suspension = iota
	Suspending
	Suspended // "not-listening" followed the notice (14.2.3 NOTE 4)
)

func (s Suspension) String() string {
	return [...]string{"not-suspending", "suspending", "suspended"}[s]
}

func newView() View {
	return View{Listening: map[modem.TMGI]bool{}, Sessions: map[Reception]bool{}, Suspensions: map[modem.TMGI]Suspension{}}
}

// View gives a copy of what the server believes of a client.
func (f *Function) View(id mcptt.URI) View {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.client(id)
	if c == nil {
		return View{}
	}
	return View{c.view.Registered, maps.Clone(c.view.Listening), maps.Clone(c.view.Sessions), maps.Clone(c.view.Suspensions)}
}

// Hears reports whether a session can be left to a bearer.
func (v View) Hears(session mcptt.URI, bearer modem.TMGI) bool {
	return v.Sessions[Reception{session.Canonical(), bearer}] && v.Suspensions[bearer] == NotSuspending
}

func (v View) takeListening(l usage.Listening, calls []*Call) {
	for _, tmgi := range l.TMGIs {
		if l.SessionID != "" {
			set(v.Sessions, Reception{l.SessionID.Canonical(), tmgi}, l.Listening)
		}
		if l.GeneralPurpose {
			set(v.Listening, tmgi, l.Listening)
		}
		if l.GeneralPurpose && !l.Listening {
			v.endSessions(tmgi, calls)
		}
		switch state := v.Suspensions[tmgi]; {
		case state == Suspending && !l.Listening:
			set(v.Suspensions, tmgi, Suspended)
		case state == Suspended && l.Listening:
			set(v.Suspensions, tmgi, NotSuspending)
		}
	}
}

// endSessions ends those on a bearer, and those whose Maps come on it (14.2.3 NOTE 1).
func (v View) endSessions(bearer modem.TMGI, calls []*Call) {
	maps.DeleteFunc(v.Sessions, func(r Reception, _ bool) bool { return r.TMGI == bearer })
	for _, c := range calls {
		if c.spec.Control == bearer {
			delete(v.Sessions, Reception{c.spec.SessionID.Canonical(), c.spec.TMGI})
		}
	}
}

func (v View) takeSuspension(s usage.Suspension) {
	state := NotSuspending
	if s.Suspending {
		state = Suspending
	}
	for _, tmgi := range s.TMGIs {
		set(v.Suspensions, tmgi, state)
	}
}

// set keeps zero values out of a map, so that its length means something.
func set[K, V comparable](m map[K]V, key K, value V) {
	var zero V
	if m[key] = value; value == zero {
		delete(m, key)
	}
}
