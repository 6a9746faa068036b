package trace

import (
	"bytes"
	"crypto/rand"
	"crypto/sha3"
	"regexp"
	"strings"
)

// minIdentity is the length below which a name would match common words.
const minIdentity = 4

// masker overwrites what a trace must not hold. It works in place, so every
// length stays right. It belongs to one goroutine.
type masker struct {
	salt  string // never written, so that a pseudonym cannot be tested against a guess
	setup *Setup // the latest, or nil

	modemRules, headerRules, sdpRules, xmlRules, infoRules, textRules []rule

	inSMS bool                    // the modem's next line is a message's text
	asked map[qmiMessage]struct{} // at most one entry for each request that the driver knows
}

// rule overwrites the last group that its pattern matched.
type rule struct {
	pattern   *regexp.Regexp
	overwrite func([]byte)
}

func newMasker(identities []string) *masker {
	m := &masker{salt: rand.Text(), asked: map[qmiMessage]struct{}{}}
	m.addModemRules()
	m.addSIPRules()
	for _, identity := range identities {
		if name := ownName(identity); len(name) >= minIdentity {
			m.textRules = append(m.textRules, newRule(`(?i)\b(`+regexp.QuoteMeta(name)+`)\b`, m.disguise))
		}
	}
	return m
}

// ownName gives what is personal in a URI, a URN or a user name.
func ownName(identity string) string {
	name, _, _ := strings.Cut(strings.ToValidUTF8(identity, ""), "@")
	return strings.TrimPrefix(name[strings.LastIndexByte(name, ':')+1:], "+")
}

func newRule(pattern string, overwrite func([]byte)) rule {
	return rule{regexp.MustCompile(pattern), overwrite}
}

func apply(rules []rule, text []byte) {
	for _, r := range rules {
		for _, groups := range r.pattern.FindAllSubmatchIndex(text, -1) {
			for groups[len(groups)-1] < 0 {
				groups = groups[:len(groups)-2]
			}
			r.overwrite(text[groups[len(groups)-2]:groups[len(groups)-1]])
		}
	}
}

func (m *masker) mask(r Record) {
	switch r.Kind {
	case AT:
		m.maskAT(r.Data, r.Outgoing)
	case QMI:
		m.maskQMI(r.Data, r.Outgoing)
	case SIP:
		m.maskEntity(r.Data, 0)
	}
}

// disguise writes a pseudonym. Within a trace equal names stay equal, so that
// one can still see who is who. Digits stay digits.
func (m *masker) disguise(name []byte) {
	name = bytes.TrimPrefix(name, []byte("+"))
	isNumber := len(bytes.Trim(name, "0123456789")) == 0
	for i, b := range sha3.SumSHAKE128(append([]byte(m.salt), name...), len(name)) {
		if name[i] = 'a' + b%26; isNumber {
			name[i] = '0' + b%10
		}
	}
}

// blank leaves what base64 reads as zeros, and the layout.
func blank(text []byte) {
	for i, b := range text {
		if b != '\r' && b != '\n' && b != ' ' {
			text[i] = 'A'
		}
	}
}

func zeroDigits(text []byte) {
	for i := range text {
		text[i] = '0'
	}
}
