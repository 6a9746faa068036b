package doctor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/hal/netif"
)

// The checks of this file follow a packet from the modem's link to the call client.

// maxLoss is the share of a call's packets, in percent, that may be lost within the window.
const maxLoss = 10

func (e examination) link() Check {
	const remedy = "name the link that carries MBMS packets as modem.interface, and check that its kernel driver is loaded"
	k, name := e.Kernel, e.modem.link
	if d := e.Daemon; d != nil {
		switch link := d.Status.Link; {
		case link.Up:
			return ok("%s is up", link.Name)
		case !d.Status.Modem.Ready:
			return skip("the modem is not ready")
		case errors.Is(k.Err, netif.ErrNoLink):
			return fail(link.Reason, remedy)
		default:
			return fail(link.Reason, "run 'ip link set "+link.Name+" up'; mbmsd does so once, if it has CAP_NET_ADMIN")
		}
	}
	switch {
	case k.Link.Name != "":
		return ok("%s exists", k.Link.Name)
	case !e.modem.answers:
		return skip(noModem)
	case name == "":
		return fail("no network link was found for the modem", remedy)
	case errors.Is(k.Err, netif.ErrNoLink):
		return fail(k.Err.Error(), remedy)
	}
	return skip("%v", k.Err)
}

// joined lists the groups that a status claims.
func joined(s api.Status) (groups []netip.Addr) {
	add := func(isJoined bool, subchannel string) {
		address, _, _ := strings.Cut(subchannel, " ")
		if group, err := netip.ParseAddrPort(address); isJoined && err == nil {
			groups = append(groups, group.Addr())
		}
	}
	for _, b := range s.Bearers {
		add(b.Joined, b.GPMS)
	}
	for _, session := range s.Sessions {
		add(session.Joined, session.Media)
	}
	slices.SortFunc(groups, netip.Addr.Compare)
	return slices.Compact(groups)
}

// groups lists those joined throughout the window, so that the kernel must show them.
func (d *Daemon) groups() []netip.Addr {
	before := joined(d.Before)
	return those(joined(d.Status), func(g netip.Addr) bool { return slices.Contains(before, g) })
}

func (d *Daemon) groupsNotIn(shown []netip.Addr) []netip.Addr {
	return those(d.groups(), func(g netip.Addr) bool { return !slices.Contains(shown, g) })
}

// noGroups gives the verdict on a check that compares joined groups with the kernel, if it cannot.
func (e examination) noGroups() (Check, bool) {
	switch {
	case len(e.Daemon.groups()) == 0:
		return skip("no group is joined"), true
	case errors.Is(e.Kernel.Err, netif.ErrNoLink):
		return skip("mbmsd's link is in another network namespace; run the doctor there"), true
	}
	return skip("%v", e.Kernel.Err), e.Kernel.Err != nil
}

// aboutFilter is in the reasons of a join that reverse-path filtering defeats.
const aboutFilter = "rp_filter"

func (e examination) join() Check {
	d := e.Daemon
	if refused := those(d.reasons("cannot join"), func(r string) bool { return !mentions(r, aboutFilter) }); len(refused) > 0 {
		return fail(list(refused), "remove that cause: another program on the port, IPv6 switched off on the link, or a limit on open files")
	}
	if c, none := e.noGroups(); none {
		return c
	}
	if missing := d.groupsNotIn(e.Kernel.Groups); len(missing) > 0 {
		return fail(fmt.Sprintf("the kernel shows no membership of %s on %s", list(missing), e.Kernel.Link.Name),
			"run the doctor in mbmsd's network namespace; if it is there, restart mbmsd")
	}
	return ok("%s on %s", list(d.groups()), e.Kernel.Link.Name)
}

func (e examination) route() Check {
	if c, none := e.noGroups(); none {
		return c
	}
	switch missing := e.Daemon.groupsNotIn(e.Kernel.Routes); {
	case e.Kernel.Link.Loopback:
		return skip("loopback gets no routes")
	case len(missing) > 0:
		return fail(fmt.Sprintf("there is no route to %s on %s; other programs need it to join, though mbmsd does not", list(missing), e.Kernel.Link.Name),
			fmt.Sprintf("give mbmsd CAP_NET_ADMIN, keep network managers off routes of protocol %d, and restart mbmsd", netif.RouteProtocol))
	}
	return ok("each group has one")
}

func (e examination) reversePath() Check {
	const remedy = "give the board a route to the sender, such as a default route, and mbmsd CAP_NET_ADMIN; or set rp_filter to 0 for 'all' and the link"
	if filtered := e.Daemon.reasons(aboutFilter); filtered != nil {
		return fail(list(filtered), remedy)
	}
	if c, none := e.noGroups(); none {
		return c
	}
	switch k := e.Kernel; {
	case k.Filter.Effective() == netif.FilterOff:
		return ok("rp_filter is off on %s", k.Link.Name)
	case k.Drops == 0:
		return ok("rp_filter=%d dropped nothing in %v", k.Filter.Effective(), e.Window)
	case e.Daemon.arrivals() > 0:
		return ok("packets arrive; the %d that rp_filter dropped are likely another link's", k.Drops)
	default:
		return fail(fmt.Sprintf("rp_filter dropped %d packets in %v, and none reached mbmsd", k.Drops, e.Window), remedy)
	}
}

// traffic gives a session's packets within the window.
func (d *Daemon) traffic(s api.SessionStatus) api.Traffic {
	var before api.Traffic
	if i := slices.IndexFunc(d.Before.Sessions, func(b api.SessionStatus) bool { return b.SessionID == s.SessionID }); i >= 0 {
		before = d.Before.Sessions[i].Traffic
	}
	return api.Traffic{
		Broadcast: rise(before.Broadcast, s.Traffic.Broadcast), Unicast: rise(before.Unicast, s.Traffic.Unicast),
		Delivered: rise(before.Delivered, s.Traffic.Delivered),
		Lost:      s.Traffic.Lost - min(before.Lost, s.Traffic.Lost), // it falls when a packet comes late
	}
}

func (d *Daemon) voice() (n uint64) {
	for _, s := range d.Status.Sessions {
		n += d.traffic(s).Broadcast
	}
	return n
}

func (d *Daemon) arrivals() uint64 { return d.voice() + d.grown("control_accepted") }

func (d *Daemon) wasOnBroadcast(s api.SessionStatus) bool {
	return s.Path == api.Broadcast && slices.ContainsFunc(d.Before.Sessions, func(b api.SessionStatus) bool {
		return b.SessionID == s.SessionID && b.Path == api.Broadcast
	})
}

const lookAtLink = "watch the link with tcpdump: if it is silent, the modem sends MBMS packets elsewhere or in another format (docs/bring-up.md)"

func (e examination) packets() Check {
	d := e.Daemon
	calls := those(d.Status.Sessions, d.wasOnBroadcast)
	for _, s := range calls {
		switch t := d.traffic(s); {
		case t.Broadcast == 0 && (t.Unicast > 0 || d.arrivals() == 0):
			return fail(fmt.Sprintf("%s is mapped to %s, but nothing came from there in %v", s.Group, s.Media, e.Window), lookAtLink)
		case 100*t.Lost > maxLoss*(t.Lost+t.Delivered):
			return fail(fmt.Sprintf("%s lost %d of %d packets in %v", s.Group, t.Lost, t.Lost+t.Delivered, e.Window),
				"check the antennas, and ask the operator for a more robust modulation on the bearer")
		}
	}
	unreadable := d.grown("packets_malformed", "packets_oversize", "packets_other_protocol")
	switch undelivered, overflowed := d.grown("deliver_failed", "deliver_loop"), d.grown("packets_overflowed"); {
	case undelivered > 0:
		return fail(fmt.Sprintf("%d packets in %v could not be handed to the call client", undelivered, e.Window), "correct the session's deliver addresses")
	case overflowed > 0:
		return fail(fmt.Sprintf("%d packets in %v overflowed a socket", overflowed, e.Window), "find what keeps mbmsd from the processor, or floods the subchannel")
	case d.arrivals() > 0:
		return ok("in %v: %d of calls, %d of subchannel control", e.Window, d.voice(), d.grown("control_accepted"))
	case unreadable > 0:
		return fail(fmt.Sprintf("%d packets came in %v, and none could be read", unreadable, e.Window),
			"compare them, in tcpdump or a [trace], with the announced addresses and protection")
	case len(d.groups()) == 0:
		return skip("no group is joined")
	}
	return skip("nothing came in %v, as is usual between calls; if one is on, %s", e.Window, lookAtLink)
}
