package config

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/relay"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/usage"
	"mbmsd/modem"
)

func (c *Config) readSession(t *table) {
	var s api.Session
	address := words(`address:port, such as "127.0.0.1:6000"`)
	required(t, "group", &s.Group, uri())
	required(t, "session_id", &s.SessionID, uri())
	required(t, "deliver", &s.Deliver, listOf(address, relay.MaxTargets))
	optional(t, "deliver_floor", &s.DeliverFloor, listOf(address, relay.MaxTargets))
	optional(t, "interface", &s.Interface, linkName())
	optional(t, "ttl", &s.TTL, integer[uint8](1, math.MaxUint8))
	optional(t, "unicast", &s.Unicast, address)
	optional(t, "own_ssrc", &s.OwnSSRC, pointer(integer[mcptt.SSRC](0, math.MaxUint32)))
	if t.faulty() {
		return
	}
	if _, err := relay.ParseDelivery(s); err != nil {
		key, why, _ := strings.Cut(err.Error(), " ")
		t.fail(strings.TrimSuffix(key, ":"), "%s", why)
	}
	for _, other := range c.Sessions {
		if other.SessionID == s.SessionID {
			t.fail("session_id", "%s is there already; allowed: each session once", s.SessionID)
		}
		if other.Unicast == s.Unicast && s.Unicast != "" {
			t.fail("unicast", "another session has %q; allowed: an address of its own", s.Unicast)
		}
	}
	c.Sessions = append(c.Sessions, s)
}

// Bearer is a bearer from the user's profile, which needs no announcement.
type Bearer struct {
	core.ProvisionedBearer
	Lifetime time.Duration // from when it is provisioned; 0 for no end
}

func (c *Config) readBearer(t *table) {
	var b Bearer
	b.ReportSuspension = true
	required(t, "tmgi", &b.TMGI, tmgi())
	required(t, "server", &b.Server, uri())
	required(t, "service_areas", &b.Areas, listOf(integer[modem.SAI](0, math.MaxUint16), usage.MaxAreas))
	optional(t, "qci", &b.QCI, integer[uint8](1, math.MaxUint8))
	b.HasFrequency = optional(t, "frequency", &b.Frequency, integer(0, modem.MaxEARFCN))
	optional(t, "report_suspension", &b.ReportSuspension, flag())
	optional(t, "gpms", &b.Subchannel.Group, multicastGroup())
	if optional(t, "source", &b.Subchannel.Source, sender()) && !t.faulty() {
		if group := b.Subchannel.Group; !group.IsValid() || group.Addr().Is4() != b.Subchannel.Source.Is4() {
			t.fail("source", "it does not go with gpms; allowed: an address of the same IP version")
		}
	}
	optional(t, "lifetime", &b.Lifetime, duration(time.Second, year))
	optional(t, "expires", &b.Expires, as[time.Time]("a date and time with its offset and no quotes, such as 2030-01-31T18:00:00Z"))
	if t.faulty() {
		return
	}
	if slices.ContainsFunc(c.Bearers, func(other Bearer) bool { return other.TMGI == b.TMGI }) {
		t.fail("tmgi", "%s is there already; allowed: each bearer once", b.TMGI)
	}
	b.Expires = b.Expires.UTC() // so that equal times compare equal
	c.Bearers = append(c.Bearers, b)
}

func multicastGroup() kind[netip.AddrPort] {
	return parsed(`a multicast address and port, such as "239.10.1.1:40100"`, func(s string) (netip.AddrPort, error) {
		a, err := netip.ParseAddrPort(s)
		return accept(a, err == nil && a.Addr().IsMulticast() && a.Addr().Zone() == "" && !a.Addr().Is4In6() && a.Port() != 0)
	})
}

func sender() kind[netip.Addr] {
	return parsed("the IP address of a host", func(s string) (netip.Addr, error) {
		a, err := netip.ParseAddr(s)
		return accept(a, err == nil && !a.IsMulticast() && !a.IsUnspecified() && a.Zone() == "")
	})
}

// Provisioned gives the configured bearers, with their lifetimes starting now.
func (c *Config) Provisioned(now time.Time) (e core.Provisioned) {
	for _, b := range c.Bearers {
		if end := now.Add(b.Lifetime); b.Lifetime != 0 && (b.Expires.IsZero() || end.Before(b.Expires)) {
			b.Expires = end
		}
		e.Bearers = append(e.Bearers, b.ProvisionedBearer)
	}
	return e
}
