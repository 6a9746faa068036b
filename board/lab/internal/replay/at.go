package replay

import (
	"bytes"
	"slices"
	"strings"

	"mbmsd/agent/trace"
)

const atGreeting = "AT"

type atLines struct{}

func (atLines) key(request []byte) string { return string(request) }

// answered counts every line up to the final result as part of the reply.
func (atLines) answered(line []byte, open []*step) (*step, bool) {
	if len(open) == 0 || open[len(open)-1].Kind != trace.AT {
		return nil, false
	}
	name, _, _ := strings.Cut(strings.ToUpper(string(line)), ":")
	finals := []string{"OK", "ERROR", "0", "4", "+CME ERROR", "+CMS ERROR", "COMMAND NOT SUPPORT", "TOO MANY PARAMETERS"}
	return open[len(open)-1], slices.Contains(finals, name)
}

func (atLines) address(line, _ []byte) []byte { return []byte("\r\n" + string(line) + "\r\n") }

func (a atLines) refuse([]byte) []byte { return a.address([]byte("ERROR"), nil) }

func (atLines) split(data []byte, _ bool) (int, []byte, error) {
	if line, _, ended := bytes.Cut(data, []byte("\r")); ended {
		return len(line) + 1, line, nil
	}
	return 0, nil, nil
}
