package ctl

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/modem"
)

var statusCommand = command{
	name:    "status",
	summary: "Show the modem, each bearer and each session, and why it is as it is",
	details: `With --watch on a terminal the view is live, and q ends it. Anywhere else the
status is printed again and again, with --json as one object a line.`,
	setup: func(flags *flag.FlagSet) runner {
		asJSON := flags.Bool("json", false, "print JSON")
		watch := flags.Bool("watch", false, "keep showing it until interrupted")
		interval := flags.Duration("interval", time.Second, "with --watch, refresh every `DURATION`")
		return func(ctx context.Context, e *env, _ []string) error {
			if *watch {
				return e.watch(ctx, *interval, *asJSON)
			}
			status, err := e.status(ctx)
			if err != nil {
				return err
			}
			if *asJSON {
				return e.printJSON(status, true)
			}
			return e.print(statusPage(status))
		}
	},
}

func statusPage(s api.Status) page {
	p := page{title(s), nil}
	for _, e := range slices.Concat(warningEntries(s), deviceEntries(s), featureEntries(s)) {
		p = append(p, e.lines()...)
	}
	p = append(p, nil, heading("Bearers", len(s.Bearers), "none announced"))
	for _, b := range s.Bearers {
		p = append(p, bearerLines(b)...)
	}
	p = append(p, nil, heading("Sessions", len(s.Sessions), "none joined"))
	for _, session := range s.Sessions {
		p = append(p, sessionLines(session)...)
	}
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(s.Counters)) {
		if n := s.Counters[name]; n > 0 {
			counts = append(counts, fmt.Sprint(name, " ", n))
		}
	}
	if counts != nil {
		p = append(append(p, nil, line{{"Counters", bold}}), detail(1, counts...)...)
	}
	return p
}

func title(s api.Status) line {
	return line{{"mbmsd " + s.Version, bold}, {text: named(" for", string(s.User))}}
}

const labelWidth = len("Signalling  ")

func label(name string) span { return span{fmt.Sprintf("%-*s", labelWidth, name), bold} }

func heading(name string, count int, none string) line {
	return line{label(name), {when(count == 0, none), faint}}
}

// entry is one part of the device: its state, why, and lesser facts.
type entry struct {
	name  string
	state span
	why   string
	facts []string
}

// head gives the first line, which takes the facts too if there is no why.
func (e entry) head() (first line, facts []string) {
	first = line{label(e.name), e.state}
	if e.why != "" {
		return append(first, span{text: ": " + e.why}), e.facts
	}
	facts = e.facts
	for room := pageWidth - labelWidth - width(e.state.text); len(facts) > 0; facts = facts[1:] {
		text := named(",", facts[0])
		if room -= width(text); room < len(",") {
			break
		}
		first = append(first, span{text: text})
	}
	return first, facts
}

func (e entry) lines() page {
	first, facts := e.head()
	rest := detail(labelWidth/len(indent), facts...)
	return append(page{append(first, span{text: when(e.why == "" && len(rest) > 0, ",")})}, rest...)
}

// detail gives facts as an indented paragraph.
func detail(depth int, facts ...string) (lines page) {
	margin := strings.Repeat(indent, depth)
	for _, text := range pack(pageWidth-len(margin), facts...) {
		lines = append(lines, plain(margin+text))
	}
	return lines
}

func verdict(ok bool, yes, no string) span { return pick(ok, span{yes, good}, span{no, bad}) }

func warningEntries(s api.Status) (entries []entry) {
	for _, warning := range s.Warnings {
		entries = append(entries, entry{name: "Warning", state: span{warning, notice}})
	}
	return entries
}

func deviceEntries(s api.Status) []entry {
	m, signalling := s.Modem, s.Signalling
	entries := []entry{{"Modem", verdict(m.Ready, "ready", "down"), m.Reason, append([]string{
		joined(" ", m.Manufacturer, m.Model, m.Revision), joined(" on ", m.Driver, m.Device)}, capabilityFacts(m)...)}}
	if m.Ready {
		entries = append(entries, radioEntry(m))
	}
	return append(entries,
		entry{"Link", verdict(s.Link.Up, "up", "down"), s.Link.Reason, []string{named("interface", s.Link.Name)}},
		entry{"Signalling", verdict(signalling.Up, "up", "down"), signalling.Reason, []string{
			pick(signalling.Mode == api.ModeAttached, "attached mode", "own user agent"),
			when(signalling.Owed > 0, plural(signalling.Owed, "report", "reports")+" owed"),
			named("last report failed:", signalling.LastError)}})
}

func capabilityFacts(m api.ModemStatus) (facts []string) {
	if !m.Ready {
		return nil
	}
	c := m.Capabilities
	for _, offer := range [][2]string{{"activation", c.Activation}, {"service areas", c.ServiceAreas},
		{"quality", c.Quality}, {"suspension notice", c.SuspensionNotice}} {
		facts = append(facts, named(offer[0]+":", offer[1]))
	}
	return append(facts, when(c.MaxActive > 0, "at most "+plural(c.MaxActive, "bearer", "bearers")))
}

func radioEntry(m api.ModemStatus) entry {
	state, known := map[string]span{
		"mbms":         {"MBMS coverage", good},
		"unicast-only": {"no MBMS coverage", notice},
		"no-service":   {"no service", bad},
	}[m.Coverage]
	if !known {
		state = span{"coverage " + cmp.Or(m.Coverage, "unknown"), notice}
	}
	facts := []string{named("PLMN", m.PLMN), optional("cell %d", m.CellID), optional("TAC %d", m.TAC),
		when(m.ServiceAreas != nil, "service areas "+cmp.Or(areaList(m.ServiceAreas), "none"))}
	for _, area := range m.MBSFNAreas {
		facts = append(facts, fmt.Sprint("MBSFN area ", area.ID, optional(" at %.1f dB", area.SNR)))
	}
	return entry{name: "Radio", state: state, facts: facts}
}

func areaList(areas []modem.SAI) string { return strings.Trim(fmt.Sprint(areas), "[]") }

func featureEntries(s api.Status) (entries []entry) {
	if k := s.Keys; k != nil {
		facts := []string{plural(k.KeySets, "key set", "key sets")}
		if k.ValidUntil != nil {
			facts = append(facts, "valid until "+k.ValidUntil.UTC().Format("2006-01-02 15:04 MST"))
		}
		entries = append(entries, entry{"Keys", verdict(k.Usable, "usable", "unusable"), k.Reason, facts})
	}
	if l := s.Location; l != nil {
		var facts []string
		for _, trigger := range l.Triggers {
			facts = append(facts, "trigger "+trigger)
		}
		for _, trigger := range l.Unserved {
			facts = append(facts, "cannot serve "+trigger)
		}
		state := pick(len(l.Unserved) == 0, span{"reporting", good}, span{"reporting in part", notice})
		entries = append(entries, entry{name: "Location", state: state, facts: facts})
	}
	if t := s.Tap; t != nil {
		entries = append(entries, entry{"Tap", verdict(t.Open, "open", "closed"), t.Reason, []string{
			joined(" from ", t.Format, t.Path), fmt.Sprint(t.MCCH, " MCCH"), fmt.Sprint(t.Scheduling, " scheduling"),
			plural(t.Notices, "notice", "notices"), when(t.Dropped > 0, fmt.Sprint(t.Dropped, " dropped")),
			named("unknown versions", strings.Join(t.UnknownVersions, " "))}})
	}
	return entries
}

func bearerSpan(b api.BearerStatus) span {
	return span{bearerState(b) + when(b.Suspending, ", suspending"), pick(b.Listening && !b.Suspending, good, notice)}
}

func pathSpan(path api.Path) span {
	return span{string(path), pick(path == api.Broadcast, good, notice)}
}

func serverView(r api.Reported) string {
	return pick(r == api.ReportedUnsure, "report not yet acknowledged", named("reported", string(r)))
}

func joinState(joined bool) string { return pick(joined, "joined", "not joined") }

func unicastNeed(needed bool) string { return pick(needed, "unicast needed", "unicast not needed") }

func item(name string, state span, why string, facts ...string) page {
	return append(page{{{text: indent + name + indent}, state, {text: named(":", why)}}}, detail(2, facts...)...)
}

func bearerLines(b api.BearerStatus) page {
	return item(b.TMGI.String(), bearerSpan(b), b.Reason,
		serverView(b.Reported),
		pick(b.InArea, "in area", "out of area")+when(len(b.ServiceAreas) > 0, " ("+areaList(b.ServiceAreas)+")"),
		pick(b.Needed, "needed", "not needed"), pick(b.Active, "active", "inactive"), optional("%.1f dB", b.SNR),
		when(b.QCI != 0, fmt.Sprint("QCI ", b.QCI)),
		pick(b.GPMS == "", "media only", "GPMS "+b.GPMS+" "+joinState(b.Joined)),
		when(b.Protected, "protected"+named(" by key", b.KeyID)), optional("CS ID %d", b.CSID),
		pick(b.Configured, "configured"+named(" for", string(b.Server)), named("announced by", string(b.Server))))
}

func sessionLines(s api.SessionStatus) page {
	lines := item(string(s.Group), pathSpan(s.Path), s.Reason,
		when(s.Standing, "standing ")+"session "+string(s.SessionID), serverView(s.Reported), unicastNeed(s.UnicastNeeded),
		optional("bearer %v", s.TMGI), when(s.Media != "", "media "+s.Media+" "+joinState(s.Joined)), named("floor", s.Floor))
	if t := s.Traffic; t != (api.Traffic{}) {
		lines = append(lines, detail(2,
			fmt.Sprintf("%d delivered (%d came by broadcast, %d by unicast)", t.Delivered, t.Broadcast, t.Unicast),
			fmt.Sprint(t.Lost, " lost"), plural(t.Duplicates, "duplicate", "duplicates"),
			when(t.Echoes > 0, plural(t.Echoes, "echo", "echoes")), fmt.Sprintf("jitter %.1f ms", t.JitterMS))...)
	}
	return lines
}
