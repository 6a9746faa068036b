package wire

import (
	"errors"
	"fmt"
	"strings"
)

// maxReply bounds the bytes kept of one reply. Eight full MBSFN areas fit.
const maxReply = 128 << 10

// Failures of one command that leave the channel usable.
var (
	ErrTimeout  = errors.New("no final result in time")
	ErrOverflow = errors.New("reply is too long")
)

// Refusal is a final result other than OK.
type Refusal struct{ Result string }

func (r *Refusal) Error() string { return fmt.Sprintf("modem answered %.64q", r.Result) }

// Reply is what came between a command and its final result, unsolicited lines included.
type Reply struct {
	Lines  []Line
	Err    error // nil after OK
	Echoed bool  // the modem repeated the command

	size int
}

// Named picks the lines that have the given name.
//
//go:noinline // a copy at each call costs flash
func (r Reply) Named(name string) []Line {
	var lines []Line
	for _, line := range r.Lines {
		if line.Name == name {
			lines = append(lines, line)
		}
	}
	return lines
}

// Last gives the latest line that has the given name.
func (r Reply) Last(name string) (Line, bool) {
	lines := r.Named(name)
	if len(lines) == 0 {
		return Line{}, false
	}
	return lines[len(lines)-1], true
}

func (r *Reply) add(line Line) {
	if r.size+len(line.Text) > maxReply {
		r.Err = ErrOverflow
		return
	}
	r.size += len(line.Text)
	r.Lines = append(r.Lines, line)
}

// finalResult recognises the line that ends a command, in verbose or numeric form.
func finalResult(line Line) (isFinal bool, refusal error) {
	switch strings.ToUpper(line.Text) {
	case "OK", "0":
		return true, nil
	case "ERROR", "4", "COMMAND NOT SUPPORT", "TOO MANY PARAMETERS":
		return true, &Refusal{Result: line.Text}
	}
	if line.Name == "+CME ERROR" || line.Name == "+CMS ERROR" {
		return true, &Refusal{Result: line.Text}
	}
	return false, nil
}

// isEcho goes by shape as well, since a late echo belongs to an earlier command.
func isEcho(text, asked string) bool {
	command, ok := strings.CutPrefix(text, "AT")
	return text == asked || ok && (command == "" || command == "E0" || strings.IndexAny(command, "+^%") == 0)
}
