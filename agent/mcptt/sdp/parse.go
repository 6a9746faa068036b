package sdp

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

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
	sections, err := split(string(data))
	if err != nil {
		return nil, err
	}
	session, media := sections[0], sections[1:]
	if n := len(media); n == 0 || n > MaxLines {
		return nil, fmt.Errorf("%d media lines: want 1 to %d", n, MaxLines)
	}
	var inherited Line
	if err := inherited.readAttributes(session.attributes); err != nil {
		return nil, err
	}
	d := &Description{}
	for i, section := range media {
		line := inherited
		if err := line.read(section); err != nil {
			return nil, fmt.Errorf("media line %d: %w", i+1, err)
		}
		d.Lines = append(d.Lines, line)
	}
	return d, nil
}

// section is the session level, or an m= line with the lines under it.
type section struct {
	kind       Kind
	port       uint16
	connection netip.Addr // its own or the session's; not valid for a name
	attributes []string
}

// split gives the session level, then each media section (RFC 8866 5).
func split(description string) ([]section, error) {
	lines := strings.Split(strings.TrimSpace(description), "\n")
	if strings.TrimSpace(lines[0]) != "v=0" {
		return nil, errors.New("the first line is not v=0")
	}
	sections := []section{{}}
	for i, line := range lines {
		line = strings.TrimSpace(line)
		kind, value, found := strings.Cut(line, "=")
		current := &sections[len(sections)-1]
		var err error
		switch fields := strings.Fields(value); {
		case line == "":
		case !found || len(kind) != 1 || kind < "a" || kind > "z":
			// The text stays out of the error: it may be the tail of a folded key.
			return nil, fmt.Errorf("line %d does not begin with a lower-case letter and =", i+1)
		case kind == "m" && len(fields) < 3, kind == "c" && len(fields) != 3:
			err = errors.New("has the wrong number of fields")
		case kind == "m":
			media := section{kind: kindOf(fields[0]), connection: sections[0].connection}
			media.port, err = parsePort(fields[1])
			sections = append(sections, media)
		case kind == "c":
			current.connection, err = parseConnection(fields)
		case kind == "a":
			current.attributes = append(current.attributes, value)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d, %.64q, %w", i+1, line, err)
		}
	}
	return sections, nil
}

// parsePort reads "port" or "port/count".
func parsePort(field string) (uint16, error) {
	first, count, counted := strings.Cut(field, "/")
	port, err := strconv.ParseUint(first, 10, 16)
	if err == nil && counted {
		_, err = strconv.Atoi(count)
	}
	if err != nil {
		return 0, errors.New("has no port from 0 to 65535")
	}
	return uint16(port), nil
}

// parseConnection reads the three fields of "IN IP4 address".
func parseConnection(fields []string) (netip.Addr, error) {
	if network := strings.ToUpper(fields[0] + " " + fields[1]); network != "IN IP4" && network != "IN IP6" {
		return netip.Addr{}, errors.New("is neither IN IP4 nor IN IP6")
	}
	return address(fields[2]), nil
}

func kindOf(media string) Kind {
	for _, kind := range []Kind{Audio, Application} {
		if strings.EqualFold(media, kind.String()) {
			return kind
		}
	}
	return Other
}

func (l *Line) read(media section) error {
	l.Kind = media.kind
	if err := l.readAttributes(media.attributes); err != nil {
		return err
	}
	if group := media.connection; group.IsMulticast() && media.port != 0 && media.port != placeholderPort {
		l.Subchannel.Group, l.Subchannel.Source = netip.AddrPortFrom(group, media.port), l.source(group)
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
func (l *Line) readAttributes(attributes []string) error {
	var keys, filters []string
	for _, a := range attributes {
		// A space in place of the colon must not make a protected line look clear.
		name, value, _ := strings.Cut(strings.Join(strings.Fields(strings.Replace(a, ":", " ", 1)), " "), " ")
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
