package envelope

import (
	"fmt"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
)

// values gives the header fields that have one of the names, in any case.
func values(m api.Message, names ...string) (found []string) {
	for _, h := range m.Headers {
		if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(h.Name)) }) {
			found = append(found, h.Value)
		}
	}
	return found
}

// list gives the items of a header that may be repeated or comma-separated.
func list(m api.Message, names ...string) (items []string) {
	for _, value := range values(m, names...) {
		items = append(items, SplitList(value)...)
	}
	return items
}

// SplitList cuts a header value at the commas outside quotes and angle
// brackets (RFC 3261 7.3.1), and leaves out empty items.
func SplitList(value string) (items []string) {
	for value != "" {
		end := indexOutside(value, ',')
		if item := strings.TrimSpace(value[:end]); item != "" {
			items = append(items, item)
		}
		value = value[min(end+1, len(value)):]
	}
	return items
}

// indexOutside finds c outside quotes and angle brackets, or gives len(s).
func indexOutside(s string, c byte) int {
	var closer byte
	for i := 0; i < len(s); i++ {
		switch {
		case closer == '"' && s[i] == '\\':
			i++
		case closer != 0:
			if s[i] == closer {
				closer = 0
			}
		case s[i] == c:
			return i
		case s[i] == '"':
			closer = '"'
		case s[i] == '<':
			closer = '>'
		}
	}
	return len(s)
}

// assertedIdentity gives the SIP URI among the asserted identities, where a tel
// URI may stand beside it (RFC 3325 9.1), or "" if there is none.
func assertedIdentity(m api.Message) (mcptt.URI, error) {
	for _, identity := range list(m, "P-Asserted-Identity") {
		if open := indexOutside(identity, '<'); open < len(identity) {
			var closed bool
			if identity, _, closed = strings.Cut(identity[open+1:], ">"); !closed {
				return "", fmt.Errorf("P-Asserted-Identity: no > after %.80q", identity)
			}
		}
		scheme, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(identity)), ":")
		if scheme != "sip" && scheme != "sips" {
			continue
		}
		// It becomes a Request-URI, where headers are not allowed (RFC 3261 19.1.1).
		host := strings.IndexByte(identity, '@') + 1
		if headers := strings.IndexByte(identity[host:], '?'); headers >= 0 {
			identity = identity[:host+headers]
		}
		uri, err := mcptt.ParseURI(identity)
		if err != nil {
			return "", fmt.Errorf("P-Asserted-Identity: %w", err)
		}
		return uri, nil
	}
	return "", nil
}
