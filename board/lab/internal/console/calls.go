package console

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/script"
	"mbmsd/modem"
)

// Group reads the NAME of a call: its group's URI, or a short name for one of the lab's.
func Group(name string) (mcptt.URI, error) {
	if !strings.Contains(name, ":") {
		name = string(pf.GroupNamed(name))
	}
	return mcptt.ParseURI(name)
}

func (s *Server) callCommands() []script.Command {
	sure := func(do func(*pf.Call)) func(*pf.Call) error {
		return func(c *pf.Call) error { do(c); return nil }
	}
	return []script.Command{
		{Usage: "call NAME TMGI [session=URI] [unicast=ADDR:PORT] [media=ADDR:PORT] [floor-port=PORT] [control=TMGI]",
			Help: "open a call of sip:NAME@" + pf.Domain + ", or of the URI NAME; its Maps go on the bearer control", Prepare: s.open},
		{Usage: "talk NAME", Help: "take the floor, map the call and send voice", Prepare: s.onCall(sure((*pf.Call).Talk))},
		{Usage: "idle NAME", Help: "end the talk burst", Prepare: s.onCall(sure((*pf.Call).Idle))},
		{Usage: "map NAME", Help: "put the call on its bearer", Prepare: s.onCall((*pf.Call).Map)},
		{Usage: "unmap NAME", Help: "take it off", Prepare: s.onCall((*pf.Call).Unmap)},
		{Usage: "page NAME", Help: "send Application Paging", Prepare: s.onCall((*pf.Call).Page)},
		{Usage: "release NAME", Help: "end the call", Prepare: s.onCall(sure((*pf.Call).Release))},
		{Usage: "await broadcast|unicast NAME", Help: "wait until the server serves the user by this path", Prepare: s.awaitPath},
	}
}

func (s *Server) open(a *script.Args) script.Action {
	group, tmgi := script.Next(a, Group), script.Next(a, modem.ParseTMGI)
	_, rest, _ := strings.Cut(string(group), ":")
	name, _, _ := strings.Cut(rest, "@")
	spec := s.Plan.Call(s.Calls, name, tmgi)
	s.Calls++
	spec.Group = group
	spec.SessionID = script.Option(a, "session", mcptt.ParseURI, spec.SessionID)
	spec.Media = script.Option(a, "media", multicast, spec.Media)
	spec.FloorPort = script.Option(a, "floor-port", script.Number[uint16](1, math.MaxUint16), 0)
	spec.Control = script.Option(a, "control", modem.ParseTMGI, tmgi)
	unicast := script.Option(a, "unicast", netip.ParseAddrPort, netip.AddrPort{})
	return func(context.Context) error {
		call, err := s.Function.Open(spec)
		if err != nil {
			return err
		}
		s.Say(fmt.Sprintf("opens a call: group %s, session %s", spec.Group, spec.SessionID))
		return call.Add(s.User, unicast)
	}
}

func (s *Server) onCall(do func(*pf.Call) error) func(*script.Args) script.Action {
	return func(a *script.Args) script.Action {
		group := script.Next(a, Group)
		return func(context.Context) error {
			call, err := s.Function.Call(group)
			if err != nil {
				return err
			}
			return do(call)
		}
	}
}

func (s *Server) awaitPath(a *script.Args) script.Action {
	path, group := api.Path(script.Next(a, script.Word)), script.Next(a, Group)
	return func(ctx context.Context) error {
		call, err := s.Function.Call(group)
		if err != nil {
			return err
		}
		return s.Await(ctx, fmt.Sprintf("%s to be served by %s", group, path), func() bool { return call.Progress(s.User).Path == path })
	}
}
