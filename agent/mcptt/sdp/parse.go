package sdp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	pion "github.com/pion/sdp/v3"

	"mbmsd/agent/mcptt/text"
)

// Parse reads a description. It forgives line ends, the order of session-level
// lines and the spelling of attributes, and ignores what a receiver does not use.
func Parse(data []byte) (*Description, error) {
	d, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("read SDP: %w", err)
	}
	return d, nil
}

func parse(data []byte) (*Description, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%d octets: the limit is %d", len(data), MaxSize)
	}
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	tidied, err := tidy(string(data))
	if err != nil {
		return nil, err
	}
	var session pion.SessionDescription
	if err := session.UnmarshalString(tidied); err != nil {
		return nil, fmt.Errorf("bad m= or c= line: %.120q", err.Error())
	}
	if n := len(session.MediaDescriptions); n == 0 || n > MaxLines {
		return nil, fmt.Errorf("%d media lines: want 1 to %d", n, MaxLines)
	}
	var inherited Line
	if err := inherited.readAttributes(session.Attributes); err != nil {
		return nil, err
	}
	d := &Description{}
	for i, media := range session.MediaDescriptions {
		line := inherited
		if err := line.read(media, session.ConnectionInformation); err != nil {
			return nil, fmt.Errorf("media line %d: %w", i+1, err)
		}
		d.Lines = append(d.Lines, line)
	}
	return d, nil
}

// tidy keeps the m=, c= and a= lines, in the shape that pion insists on. It
// knows a closed list of media and transports, without MCPTT's "udp".
func tidy(description string) (string, error) {
	description = strings.TrimSpace(description)
	if first, _, _ := strings.Cut(description, "\n"); strings.TrimSpace(first) != "v=0" {
		return "", errors.New("the first line is not v=0")
	}
	head, rest := []string{"v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=-"}, []string{"t=0 0"}
	inMedia := false
	for i, line := range strings.Split(description, "\n") {
		line = strings.TrimSpace(line)
		kind, value, found := strings.Cut(line, "=")
		switch fields := strings.Fields(value); {
		case line == "":
		case !found || len(kind) != 1 || kind < "a" || kind > "z":
			// The text stays out of the error: it may be the tail of a folded key.
			return "", fmt.Errorf("line %d does not begin with a lower-case letter and =", i+1)
		case kind == "m" && len(fields) < 3, kind == "c" && len(fields) != 3:
			return "", fmt.Errorf("line %d, %.64q, has the wrong number of fields", i+1, line)
		case kind == "m":
			inMedia = true
			rest = append(rest, "m="+kindOf(fields[0]).media()+" "+fields[1]+" UDP -")
		case kind == "c" && !inMedia:
			head = append(head, "c="+strings.ToUpper(strings.Join(fields, " ")))
		case kind == "c":
			rest = append(rest, "c="+strings.ToUpper(strings.Join(fields, " ")))
		case kind == "a":
			rest = append(rest, line)
		}
	}
	return strings.Join(slices.Concat(head, rest), "\n") + "\n", nil
}

func kindOf(media string) Kind {
	for _, kind := range []Kind{Audio, Application} {
		if strings.EqualFold(media, kind.String()) {
			return kind
		}
	}
	return Other
}

func (k Kind) media() string {
	if k == Other {
		return "text"
	}
	return k.String()
}

func (l *Line) read(media *pion.MediaDescription, connection *pion.ConnectionInformation) error {
	l.Kind = kindOf(media.MediaName.Media)
	if err := l.readAttributes(media.Attributes); err != nil {
		return err
	}
	if media.ConnectionInformation != nil {
		connection = media.ConnectionInformation
	}
	port := media.MediaName.Port.Value
	if connection == nil || connection.Address == nil || port == 0 || port == placeholderPort {
		return nil
	}
	if group := address(connection.Address.Address); group.IsMulticast() {
		l.Subchannel.Group, l.Subchannel.Source = netip.AddrPortFrom(group, uint16(port)), l.source(group)
	}
	return nil
}

// address reads an IP address before any /ttl. A name gives the zero Addr.
func address(field string) netip.Addr {
	field, _, _ = strings.Cut(field, "/")
	addr, _ := netip.ParseAddr(field)
	return addr.Unmap().WithZone("")
}

// readAttributes lets one level's attributes override those inherited
// (RFC 4567 3.1, RFC 4570 3.1).
func (l *Line) readAttributes(attributes []pion.Attribute) error {
	var keys, filters []string
	for _, a := range attributes {
		// A space in place of the colon must not make a protected line look clear.
		name, value, _ := strings.Cut(strings.Join(strings.Fields(a.Key+" "+a.Value), " "), " ")
		switch strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name)) {
		case "keymgmt":
			keys = append(keys, value)
		case "sourcefilter":
			filters = append(filters, value)
		}
	}
	if len(keys) > 0 {
		l.Protected, l.MIKEY = true, firstMIKEY(keys)
	}
	if len(filters) > MaxFilters {
		return fmt.Errorf("%d source filters: the limit is %d", len(filters), MaxFilters)
	}
	if len(filters) > 0 {
		l.Filters = nil
	}
	for _, value := range filters {
		more, err := parseFilter(value)
		if err != nil {
			return err
		}
		l.Filters = append(l.Filters, more...)
	}
	return nil
}

func firstMIKEY(offers []string) []byte {
	for _, offer := range offers {
		protocol, data, _ := strings.Cut(offer, " ")
		message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(data, "="))
		if strings.EqualFold(protocol, "mikey") && err == nil && len(message) > 0 {
			return message
		}
	}
	return nil
}

// parseFilter reads "incl IN IP4 group source...". Exclusions and host names
// give no filter: they cannot be had by joining one source.
func parseFilter(value string) (filters []Filter, err error) {
	fields := strings.Fields(strings.ToLower(value))
	if len(fields) < 5 || (fields[0] != "incl" && fields[0] != "excl") {
		return nil, fmt.Errorf("source filter %.80q: want incl or excl, IN, an address type, a group and a source", value)
	}
	group := address(fields[3])
	if fields[0] == "excl" || (!group.IsValid() && fields[3] != "*") {
		return nil, nil
	}
	for _, field := range fields[4:] {
		source := address(field)
		switch {
		case !source.IsValid():
			return nil, nil
		case source.IsMulticast() || source.IsUnspecified() || (group.IsValid() && group.Is4() != source.Is4()):
			return nil, fmt.Errorf("source filter %.80q: %s cannot send to that group", value, source)
		}
		filters = append(filters, Filter{Group: group, Source: source})
	}
	return filters, nil
}
