package ctl

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Text reaches the terminal only as a page, whose rendering strips control
// characters, so that no command can forget to. What we write ourselves is
// ASCII, for the sake of serial consoles.
type (
	page []line
	line []span
	span struct {
		text  string
		style style
	}
)

// style is a parameter of the SGR control sequence (ECMA-48 8.3.117).
type style string

const (
	bold   style = "1"
	faint  style = "2"
	bad    style = "31"
	good   style = "32"
	notice style = "33"
)

const (
	pageWidth = 80
	indent    = "  "
	ellipsis  = "..."
)

func plain(text string) line { return line{{text: text}} }

// printable turns white space into spaces, and drops whatever else could move
// the cursor or reorder text.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsPrint(r):
			return r
		}
		return -1
	}, text)
}

func width(text string) int { return utf8.RuneCountInString(printable(text)) }

// clip shortens text to at most the given width.
func clip(text string, limit int) string {
	runes := []rune(printable(text))
	if len(runes) <= limit {
		return string(runes)
	}
	keep := max(limit-len(ellipsis), 0)
	return string(runes[:keep]) + ellipsis[:limit-keep]
}

func (l line) render(colour bool, columns int) string {
	var out strings.Builder
	for _, s := range l {
		text := clip(s.text, columns)
		columns -= width(text)
		if colour && s.style != "" && text != "" {
			text = "\x1b[" + string(s.style) + "m" + text + "\x1b[m"
		}
		out.WriteString(text)
	}
	return strings.TrimRight(out.String(), " ")
}

func (p page) indented() (moved page) {
	for _, l := range p {
		moved = append(moved, append(plain(indent), l...))
	}
	return moved
}

func (e *env) print(p page) error {
	colour := terminalOf(e.stdout).colour()
	var out strings.Builder
	for _, l := range p {
		out.WriteString(l.render(colour, math.MaxInt) + "\n")
	}
	_, err := io.WriteString(e.stdout, out.String())
	return err
}

// printJSON prints a value on one line, or indented on several. It escapes the
// unprintable characters that JSON itself would let through.
func (e *env) printJSON(value any, indented bool) error {
	var encoded, out bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", when(indented, indent))
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range encoded.String() {
		if r == '\n' || unicode.IsPrint(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	_, err := out.WriteTo(e.stdout)
	return err
}

// table lines up its cells in columns.
type table [][]span

func (t *table) add(cells ...span) { *t = append(*t, cells) }

func (t table) lines() (lines page) {
	widths := map[int]int{}
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], width(cell.text))
		}
	}
	for _, row := range t {
		var l line
		for i, cell := range row {
			if l = append(l, cell); i < len(row)-1 {
				l = append(l, span{text: strings.Repeat(" ", widths[i]-width(cell.text)) + indent})
			}
		}
		lines = append(lines, l)
	}
	return lines
}

// pack joins the facts that are not empty with commas, breaking lines only between them.
func pack(limit int, facts ...string) (lines []string) {
	for _, fact := range facts {
		last := len(lines) - 1
		switch {
		case fact == "":
		case last < 0:
			lines = append(lines, fact)
		case width(lines[last])+width(fact)+len(", ,") <= limit:
			lines[last] += ", " + fact
		default:
			lines[last] += ","
			lines = append(lines, fact)
		}
	}
	return lines
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

func when(condition bool, text string) string { return pick(condition, text, "") }

// named gives "name value", or nothing without a value.
func named(name, value string) string { return when(value != "", name+" "+value) }

// optional formats a value that may be absent.
func optional[T any](format string, value *T) string {
	if value == nil {
		return ""
	}
	return fmt.Sprintf(format, *value)
}

// joined joins the parts that are not empty.
func joined(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(s string) bool { return s == "" }), separator)
}

func either(words []string) string {
	last := len(words) - 1
	return joined(" or ", strings.Join(words[:last], ", "), words[last])
}

func plural[N int | uint64](n N, one, many string) string {
	return fmt.Sprint(n, " ", pick(n == 1, one, many))
}
