package at

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"mbmsd/modem"
)

// pattern is a configured regular expression. The zero value matches nothing.
type pattern struct {
	compiled *regexp.Regexp
	prefix   string // the fixed text that the expression starts with
}

// newPattern takes an expression that checkPattern has accepted.
func newPattern(expression string) pattern {
	if expression == "" {
		return pattern{}
	}
	p := pattern{compiled: regexp.MustCompile(expression)}
	if unanchored, err := regexp.Compile(strings.TrimPrefix(expression, "^")); err == nil {
		p.prefix, _ = unanchored.LiteralPrefix()
	}
	return p
}

// resembles reports whether a line has the name that the pattern spells out.
func (p pattern) resembles(line string) bool {
	name, _, named := strings.Cut(p.prefix, ":")
	return named && strings.HasPrefix(line, name+":")
}

// match gives the text of the named groups, or nil if the line does not match.
func (p pattern) match(line string) map[string]string {
	if p.compiled == nil {
		return nil
	}
	texts := p.compiled.FindStringSubmatch(line)
	if texts == nil {
		return nil
	}
	groups := map[string]string{}
	for i, name := range p.compiled.SubexpNames() {
		if texts[i] != "" {
			groups[name] = strings.Trim(texts[i], `" `)
		}
	}
	return groups
}

// parseSuspension reads the groups of Config.SuspensionURC. One line is one
// MCH, so the mch group has nothing to add.
func parseSuspension(groups map[string]string) (modem.Suspension, error) {
	var notice modem.Suspension
	switch state := groups["state"]; state {
	case "1":
		notice.State = modem.Suspending
	case "0":
		notice.State = modem.NotSuspending
	default:
		return notice, fmt.Errorf("suspension state %.16q: want 0 or 1", state)
	}
	var errTMGIs, errOthers error
	notice.TMGIs, errTMGIs = parseTMGIList(groups["tmgis"])
	notice.Others, errOthers = parseTMGIList(groups["others"])
	if errTMGIs == nil && len(notice.TMGIs) == 0 {
		errTMGIs = errors.New("suspension notice names no TMGI")
	}
	return notice, errors.Join(errTMGIs, errOthers)
}

func parseTMGIList(list string) ([]modem.TMGI, error) {
	var tmgis []modem.TMGI
	for text := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' || r == '"' || r == ' ' }) {
		tmgi, err := modem.ParseTMGI(text)
		if err != nil {
			return nil, err
		}
		tmgis = append(tmgis, tmgi)
	}
	return tmgis, nil
}
