// Package console holds the commands that drive the lab's server and modem.
package console

import (
	"context"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/script"
	"mbmsd/modem"
)

// Awaiter waits for a condition, as wait.Until does.
type Awaiter func(ctx context.Context, what string, holds func() bool) error

// Server drives a participating function that serves one user.
type Server struct {
	Function *pf.Function
	User     mcptt.URI
	Plan     pf.Plan
	Say      func(string)
	Await    Awaiter
	Calls    int // how many the Plan has given out
}

// Commands lists what the server can be told.
func (s *Server) Commands() []script.Command {
	return slices.Concat([]script.Command{
		{Usage: "announce TMGI [areas=LIST] [gpms=ADDR:PORT|none] [frequency=EARFCN] [report-suspension=yes|no] [rohc=yes|no]",
			Help: "announce or update a bearer; by default in area 1, with a subchannel of its own", Prepare: s.announce},
		{Usage: "cancel TMGI...", Help: "cancel announcements", Prepare: s.cancel},
		{Usage: "prompt TMGI [monitor=yes|no]", Help: "send a Bearer Announcement on the bearer's subchannel", Prepare: s.prompt},
	}, s.callCommands(), []script.Command{
		{Usage: "musik [NAME...]", Help: "download a MuSiK for these calls, or a default one", Prepare: s.musik},
		{Usage: "location configure [every=DURATION] [min-interval=DURATION]", Help: "ask for a report at each change of cell or service area", Prepare: s.configureLocation},
		{Usage: "location request", Help: "ask for a location report now", Prepare: s.requestLocation},
		{Usage: "answer normally|never|STATUS [delay=DURATION] [count=N]", Help: "how to answer the next N reports, or all", Prepare: s.answer},
		{Usage: "await listening|not-listening|suspending|not-suspending TMGI", Help: "wait until the server believes this of a bearer", Prepare: s.awaitBearer},
		{Usage: "await registered", Help: "wait for the client's REGISTER", Prepare: s.awaitRegistered},
		{Usage: "view", Help: "show what the server believes", Prepare: func(*script.Args) script.Action { return script.Do(s.show) }},
	})
}

func (s *Server) view() pf.View { return s.Function.View(s.User) }

var serviceAreas = script.List(script.Number[modem.SAI](0, math.MaxUint16))

func multicast(text string) (netip.AddrPort, error) {
	group, err := netip.ParseAddrPort(text)
	if text != "none" && (err != nil || !group.Addr().IsMulticast() || group.Port() == 0) {
		return group, fmt.Errorf("%.64q: want a multicast address and a port, as in 239.1.2.3:5004", text)
	}
	return group, nil
}

func (s *Server) announce(a *script.Args) script.Action {
	b := s.Plan.Bearer(script.Next(a, modem.ParseTMGI))
	b.Areas = script.Option(a, "areas", serviceAreas, b.Areas)
	b.GPMS = script.Option(a, "gpms", multicast, b.GPMS)
	b.Frequency = script.Option(a, "frequency", script.Number(1, modem.MaxEARFCN), 0)
	b.NoSuspensionReports = !script.Option(a, "report-suspension", script.YesNo, true)
	b.ROHC = script.Option(a, "rohc", script.YesNo, false)
	return func(ctx context.Context) error { return s.Function.Announce(ctx, b) }
}

func (s *Server) cancel(a *script.Args) script.Action {
	tmgis := script.Rest(a, modem.ParseTMGI)
	return func(ctx context.Context) error { return s.Function.Cancel(ctx, tmgis...) }
}

func (s *Server) prompt(a *script.Args) script.Action {
	m := subchannel.BearerAnnouncement{TMGI: script.Next(a, modem.ParseTMGI)}
	m.Monitoring = script.Option(a, "monitor", func(text string) (subchannel.Monitoring, error) {
		active, err := script.YesNo(text)
		return map[bool]subchannel.Monitoring{true: subchannel.MonitoringActive, false: subchannel.MonitoringInactive}[active], err
	}, subchannel.MonitoringUnstated)
	return func(context.Context) error { return s.Function.Control(m.TMGI, m) }
}

func (s *Server) musik(a *script.Args) script.Action {
	groups := script.Rest(a, Group)
	return func(ctx context.Context) error { return s.Function.DownloadMuSiK(ctx, groups...) }
}

func seconds(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < time.Second || d%time.Second != 0 {
		return 0, fmt.Errorf("%.32q: want whole seconds, as in 30s", text)
	}
	return d, nil
}

func (s *Server) configureLocation(a *script.Args) script.Action {
	c := location.Configuration{
		Wanted:      &location.Wanted{Cell: true, ServiceArea: true, MBSFNArea: true},
		MinInterval: script.Option(a, "min-interval", seconds, time.Second),
		Triggers:    []location.Trigger{{ID: "cell", Event: location.AnyCellChange}, {ID: "area", Event: location.AnyServiceAreaChange}},
	}
	if every := script.Option(a, "every", seconds, 0); every != 0 {
		c.Triggers = append(c.Triggers, location.Trigger{ID: "periodic", Event: location.PeriodicReport, Value: fmt.Sprintf("%d", every/time.Second)})
	}
	return func(ctx context.Context) error { return s.Function.ConfigureLocation(ctx, c) }
}

func (s *Server) requestLocation(*script.Args) script.Action {
	return func(ctx context.Context) error {
		return s.Function.RequestLocation(ctx, time.Now().Format("150405.000"))
	}
}

func (s *Server) answer(a *script.Args) script.Action {
	fault := script.Next(a, func(text string) (pf.Fault, error) {
		if text == "normally" || text == "never" {
			return pf.Fault{Silent: text == "never"}, nil
		}
		status, err := script.Number(200, 699)(text)
		if err != nil {
			err = fmt.Errorf("%w, normally or never", err)
		}
		return pf.Fault{Status: status}, err
	})
	fault.Delay = script.Option(a, "delay", time.ParseDuration, 0)
	fault.Count = script.Option(a, "count", script.Number(1, math.MaxInt32), 0)
	return script.Do(func() { s.Function.SetFault(fault) })
}

func (s *Server) awaitBearer(a *script.Args) script.Action {
	status, tmgi := script.Next(a, script.Word), script.Next(a, modem.ParseTMGI)
	return func(ctx context.Context) error {
		return s.Await(ctx, fmt.Sprintf("%s on %s", status, tmgi), func() bool {
			v := s.view()
			return status == listeningStatus(v.Listening[tmgi]) || status == v.Suspensions[tmgi].String()
		})
	}
}

func listeningStatus(listening bool) string {
	return map[bool]string{true: "listening", false: "not-listening"}[listening]
}

func (s *Server) awaitRegistered(*script.Args) script.Action {
	return func(ctx context.Context) error {
		return s.Await(ctx, "a REGISTER", func() bool { return s.view().Registered })
	}
}

func (s *Server) show() {
	v := s.view()
	var lines []string
	for r := range v.Sessions {
		path := map[bool]api.Path{true: api.Broadcast, false: api.Unicast}[v.Hears(r.SessionID, r.TMGI)]
		lines = append(lines, fmt.Sprintf("session %s: listening on %s, fit for %s", r.SessionID, r.TMGI, path))
	}
	for tmgi, state := range v.Suspensions {
		lines = append(lines, fmt.Sprintf("bearer %s: %s", tmgi, state))
	}
	slices.Sort(lines)
	s.Say(fmt.Sprintf("%s listens to the general purpose subchannels of %v", s.User, slices.SortedFunc(maps.Keys(v.Listening), modem.TMGI.Compare)))
	for _, line := range lines {
		s.Say(line)
	}
}
