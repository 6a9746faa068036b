package trace

import (
	"bytes"
	"mime"
	"strings"

	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
)

// folded is the rest of a header field, which may go on in indented lines.
const folded = `((?:.|\n[ \t])*)`

func (m *masker) addSIPRules() {
	quoted := []rule{newRule(`"((?:[^"\\]|\\.)*)"\s*<|(?:^|,)\s*([^"<>,;:]+?)\s*<`, blank)}
	credentials := []rule{newRule(`(?i)\b(?:realm|algorithm|qop|nc|stale)\s*=\s*(?:"[^"]*"|[^\s,]*)()|=\s*"([^"]*)"|=\s*([^\s,]+)`, blank)}
	m.headerRules = []rule{
		newRule(`(?im)^(?:(?:proxy-)?authorization|(?:www|proxy)-authenticate|authentication-info)[ \t]*:`+folded, func(value []byte) {
			scheme, rest, _ := bytes.Cut(bytes.TrimSpace(value), []byte(" "))
			if !bytes.EqualFold(scheme, []byte("Digest")) {
				if blank(rest); len(rest) == 0 || bytes.Contains(scheme, []byte("=")) {
					blank(scheme)
				}
			}
			apply(credentials, value)
		}),
		newRule(`(?im)^(?:from|f|to|t|contact|m|reply-to|referred-by|b|history-info|diversion|remote-party-id|p-[a-z-]*(?:identity|uri|party-id|user))[ \t]*:`+folded,
			func(value []byte) { apply(quoted, value) }), // display names
	}
	m.sdpRules = []rule{
		newRule(`(?im)^\s*(?:a\s*=\s*key-mgmt\s*:\s*(?:mikey\b)?|a\s*=\s*crypto\s*:|[kepi]\s*=)(.*)|^\s*[a-z]\s*=.*()|^(.+)`, blank),
		newRule(`(?m)^o=([^\s-]\S*)`, m.disguise),
	}
	m.xmlRules = []rule{
		newRule(`(?s)<!--(.*?)-->|<!\[CDATA\[(.*?)\]\]>`, blank),
		newRule(`<(?:[\w.-]+:)?(?:CipherValue|SignatureValue|DigestValue)\b[^>]*>([^<]*)`, blank),
	}
	m.infoRules = []rule{newRule(`>\s*(?:true|false|sips?:[^\s<]*@[^\s<]*)\s*()<|>([^<]+)`, blank)}
	m.textRules = []rule{
		newRule(`([A-Za-z0-9+/]{48,})`, blank), // base64, wherever it has strayed
		newRule(`(?i)urn(?::|%3A)(?:uuid|gsma(?::|%3A)imei)(?::|%3A)([0-9a-f-]+)`, zeroID),
		// Sessions and groups are no subscribers. Of any other party we cannot tell.
		newRule(`(?i)(?:session-id|group)>\s*sips?:[^\s<>"@]*@()|\bsips?(?::|%3A)([^\s<>"@]+?)(?:@|%40)|([\w.!~*'+%-]+)@|\b(?:tel:|sips?:\+)(\+?[\d().-]+)`, m.disguise),
		newRule(`(?:^|\D)(\d{14,20})\b`, m.disguise), // an IMSI, IMEI or ICCID
	}
}

func zeroID(id []byte) {
	for part := range bytes.SplitSeq(id, []byte("-")) {
		zeroDigits(part)
	}
}

// maskEntity takes a message, or one part of a multipart body. A body is kept
// only if it is of a type and in a coding that we can see into.
func (m *masker) maskEntity(entity []byte, depth int) {
	head, body := cutHead(entity)
	mediaType, parameters, _ := mime.ParseMediaType(field(head, "content-type", "c"))
	switch coding := strings.ToLower(field(head, "content-encoding", "e", "content-transfer-encoding")); {
	case coding != "" && coding != "identity" && coding != "binary" && coding != "8bit" && coding != "7bit":
		wipe(body)
	case strings.HasPrefix(mediaType, "multipart/") && parameters["boundary"] != "" && depth < multipart.MaxDepth:
		defer m.maskParts(head, body, parameters["boundary"], depth)() // the boundary must outlive the rules
	case bytes.IndexByte(body, 0) >= 0: // UTF-16, say
		wipe(body)
	case mediaType == "application/sdp":
		apply(m.sdpRules, body)
		apply(m.textRules, body)
	case mediaType == info.ContentType, mediaType == usage.ContentType, mediaType == location.ContentType:
		if apply(m.xmlRules, body); mediaType == info.ContentType {
			apply(m.infoRules, body)
		}
		apply(m.textRules, body)
	default:
		wipe(body)
	}
	apply(m.headerRules, head)
	apply(m.textRules, head)
}

// maskParts gives a function that puts the boundary back in the head.
func (m *masker) maskParts(head, body []byte, boundary string, depth int) (restore func()) {
	for i, part := range bytes.Split(body, []byte("--"+boundary)) {
		rest, isLast := bytes.CutPrefix(part, []byte("--"))
		switch {
		case i == 0:
			blank(part)
		case isLast:
			blank(rest)
		default:
			m.maskEntity(bytes.TrimSuffix(bytes.TrimSuffix(part, []byte("\n")), []byte("\r")), depth+1)
		}
	}
	at := bytes.LastIndex(head, []byte(boundary))
	return func() {
		if at >= 0 {
			copy(head[at:], boundary)
		}
	}
}

// cutHead ends the head at the first line, after the very first, that is no header field.
func cutHead(entity []byte) (head, body []byte) {
	size := 0
	for line := range bytes.Lines(entity) {
		name, _, isField := bytes.Cut(line, []byte(":"))
		isField = isField && !bytes.ContainsAny(name, "<>=\x00") || line[0] == ' ' || line[0] == '\t'
		switch {
		case size > 0 && len(bytes.TrimRight(line, "\r\n")) == 0:
			return entity[:size], entity[size+len(line):]
		case size > 0 && !isField:
			return entity[:size], entity[size:]
		}
		size += len(line)
	}
	return entity, nil
}

// field gives the first header field with one of the names.
func field(head []byte, names ...string) string {
	unfolded := strings.NewReplacer("\r\n ", " ", "\r\n\t", " ").Replace(string(head))
	for line := range strings.Lines(unfolded) {
		name, value, _ := strings.Cut(line, ":")
		for _, wanted := range names {
			if strings.EqualFold(strings.TrimSpace(name), wanted) {
				return strings.TrimSpace(value)
			}
		}
	}
	return ""
}

// wipe leaves text as text, and of anything else only its length.
func wipe(body []byte) {
	if bytes.ContainsFunc(body, func(r rune) bool { return r < '\t' || r > '~' }) {
		clear(body)
	} else {
		blank(body)
	}
}
