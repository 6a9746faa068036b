package sdp

import (
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Marshal gives the description as a participating function sends it. A line
// without a Subchannel gets the placeholders of TS 24.379 14.2.2.2, and audio
// is AMR-WB with floor control allowed on the same port.
func (d *Description) Marshal() []byte {
	placeholder := "IP4 0.0.0.0"
	if slices.ContainsFunc(d.Lines, func(l Line) bool { return l.Subchannel.Group.Addr().Is6() }) {
		placeholder = "IP6 mbms.invalid"
	}
	lines := []string{"v=0", "o=- 1 1 IN " + placeholder, "s=-", "c=IN " + placeholder, "t=0 0"}
	for _, l := range d.Lines {
		lines = append(lines, l.media()...)
		lines = append(lines, l.attributes()...)
	}
	return []byte(strings.Join(lines, "\r\n") + "\r\n")
}

func (l Line) media() []string {
	format := [...]string{Other: "RTP/AVP 98", Audio: "RTP/AVP 96", Application: "udp MCPTT"}[l.Kind]
	if !l.Subchannel.IsValid() {
		return []string{fmt.Sprintf("m=%s %d %s", l.Kind.media(), placeholderPort, format)}
	}
	group := l.Subchannel.Group
	connection := fmt.Sprintf("c=IN %s %s", family(group.Addr()), group.Addr())
	if group.Addr().Is4() {
		connection += "/1" // RFC 8866 5.7 demands a TTL
	}
	return []string{fmt.Sprintf("m=%s %d %s", l.Kind.media(), group.Port(), format), connection}
}

func (l Line) attributes() (lines []string) {
	if l.Kind == Audio {
		lines = []string{"a=rtpmap:96 AMR-WB/16000/1", "a=rtcp-mux", fmt.Sprint("a=rtcp:", placeholderPort)}
	}
	filters := l.Filters
	if len(filters) == 0 && l.Subchannel.Source.IsValid() {
		filters = []Filter{{Group: l.Subchannel.Group.Addr(), Source: l.Subchannel.Source}}
	}
	for _, f := range filters {
		group := "*"
		if f.Group.IsValid() {
			group = f.Group.String()
		}
		lines = append(lines, fmt.Sprintf("a=source-filter: incl IN %s %s %s", family(f.Source), group, f.Source))
	}
	if l.Protected || len(l.MIKEY) > 0 {
		lines = append(lines, "a=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(l.MIKEY))
	}
	return lines
}

func (k Kind) media() string {
	if k == Other {
		return "text"
	}
	return k.String()
}

func family(addr netip.Addr) string {
	if addr.Is4() {
		return "IP4"
	}
	return "IP6"
}
