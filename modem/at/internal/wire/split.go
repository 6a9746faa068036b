// Package wire is the AT command channel: it cuts bytes into lines, lines into
// fields, and pairs each command with its final result. It knows no dialect.
package wire

import "bytes"

// MaxLine bounds a line in bytes. A list of all 435 TMGIs of an area fits.
const MaxLine = 8192

// Splitter cuts a byte stream into lines. Modems disagree on line ends, so CR
// and LF each end one; NULs, surrounding blanks and empty lines are dropped.
type Splitter struct {
	Line    func(text string)
	TooLong func() // called once for each line beyond MaxLine, which is dropped

	partial  []byte
	skipping bool
}

// Feed takes the next bytes of the stream.
func (s *Splitter) Feed(data []byte) {
	for _, b := range data {
		switch {
		case b == '\r' || b == '\n':
			if text := bytes.Trim(s.partial, " \t"); len(text) > 0 {
				s.Line(string(text))
			}
			s.partial, s.skipping = s.partial[:0], false
		case b == 0 || s.skipping:
		case len(s.partial) == MaxLine:
			s.partial, s.skipping = s.partial[:0], true
			s.TooLong()
		default:
			s.partial = append(s.partial, b)
		}
	}
}
