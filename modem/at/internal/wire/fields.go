package wire

import (
	"fmt"
	"strconv"
	"strings"
)

// Line is a line from the modem that is neither an echo nor a final result.
type Line struct {
	Text   string
	Name   string // such as "+CEREG", in upper case; empty for bare text
	Values string // what follows the name and its ':' or '='
	Asked  string // the command whose reply is awaited, which this line need not belong to
}

// ParseLine separates a line's name from its values.
func ParseLine(text string) Line {
	line := Line{Text: text}
	if strings.IndexAny(text, "+^%$#*!") != 0 {
		return line
	}
	name := text
	if i := strings.IndexAny(text, ":="); i >= 0 {
		name, line.Values = text[:i], strings.TrimSpace(text[i+1:])
	}
	line.Name = strings.ToUpper(strings.TrimSpace(name))
	return line
}

// Fields gives a reader of the line's values.
func (l Line) Fields() *Fields {
	values := strings.TrimRight(l.Values, ", ")
	if values == "" {
		return &Fields{}
	}
	return &Fields{rest: strings.Split(values, ",")}
}

// Fields reads comma-separated values, quoted or not; no reply that we read
// has a comma inside quotes. After a failure it gives zero values, so that a
// parser can read on and check Err once.
type Fields struct {
	rest []string
	err  error
}

// Left gives the number of unread fields.
func (f *Fields) Left() int { return len(f.rest) }

// Peek gives a field ahead without reading it, quotes included; "" if there is none.
func (f *Fields) Peek(ahead int) string {
	if ahead >= len(f.rest) {
		return ""
	}
	return strings.TrimSpace(f.rest[ahead])
}

// Text reads a field without its quotes; "" if there is none.
func (f *Fields) Text() string {
	text := strings.Trim(f.Peek(0), `" `)
	f.rest = f.rest[min(1, len(f.rest)):]
	return text
}

// Number reads a decimal field of at most limit.
func (f *Fields) Number(limit uint32) uint32 { return f.number(10, limit) }

// Hex reads a hexadecimal field of at most limit.
func (f *Fields) Hex(limit uint32) uint32 { return f.number(16, limit) }

func (f *Fields) number(base int, limit uint32) uint32 {
	text := f.Text()
	n, err := strconv.ParseUint(text, base, 32)
	if err != nil || uint32(n) > limit {
		f.Fail(fmt.Errorf("field %.16q: want a base-%d number up to %d", text, base, limit))
		return 0
	}
	return uint32(n)
}

// Fail records err, if it is the first, and ends the reading.
func (f *Fields) Fail(err error) {
	if err != nil && f.err == nil {
		f.rest, f.err = nil, err
	}
}

// Err gives the first failure.
func (f *Fields) Err() error { return f.err }

// Counted reads a count of at most maxCount, then that many numbers of at most limit.
func Counted[T ~uint8 | ~uint16 | ~uint32](f *Fields, maxCount uint32, limit T) []T {
	var values []T
	for range f.Number(maxCount) {
		values = append(values, T(f.Number(uint32(limit))))
	}
	return values
}
