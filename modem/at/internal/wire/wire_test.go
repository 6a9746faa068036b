package wire

import (
	"bufio"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"mbmsd/modem"
)

func split(pieces ...string) (lines []string) {
	s := Splitter{
		Line:    func(text string) { lines = append(lines, text) },
		TooLong: func() { lines = append(lines, "(long)") },
	}
	for _, piece := range pieces {
		s.Feed([]byte(piece))
	}
	return lines
}

func TestSplitter(t *testing.T) {
	t.Parallel()
	longest := strings.Repeat("x", MaxLine)
	got := split("AT\r\r\n\x00O", "K\r\n a \nb\r", longest, "\n", longest, longest, "OK\r\n4\runfinished")
	if want := []string{"AT", "OK", "a", "b", longest, "(long)", "4"}; !slices.Equal(got, want) {
		t.Errorf("got %.20q, want %.20q", got, want)
	}
}

func FuzzSplitter(f *testing.F) {
	f.Add("AT\r\r\n\x00+X: 1\nOK\r\n", uint(5))
	f.Fuzz(func(t *testing.T, stream string, cut uint) {
		cut %= uint(len(stream) + 1)
		lines := split(stream)
		if !slices.Equal(lines, split(stream[:cut], stream[cut:])) {
			t.Error("the lines depend on how the bytes arrive")
		}
		for _, line := range lines {
			if line == "" || len(line) > MaxLine || strings.ContainsAny(line, "\r\n\x00") {
				t.Errorf("line %q", line)
			}
		}
	})
}

func FuzzFields(f *testing.F) {
	f.Add(`+X: 2, "5",06,,ff`)
	f.Fuzz(func(t *testing.T, text string) {
		fields := ParseLine(text).Fields()
		values := Counted[uint8](fields, 4, 9)
		if len(values) > 4 || slices.ContainsFunc(values, func(v uint8) bool { return v > 9 }) {
			t.Errorf("out of bounds: %v", values)
		}
		if fields.Hex(0xFF) > 0xFF || fields.Err() != nil && fields.Left() > 0 {
			t.Error("reading went on after a failure")
		}
	})
}

// scripted gives a channel to a modem that answers its nth command with replies[n].
func scripted(t *testing.T, replies ...string) *Channel {
	host, far := net.Pipe()
	t.Cleanup(func() { _ = host.Close() })
	go func() {
		commands := bufio.NewReader(far)
		for _, reply := range replies {
			if _, err := commands.ReadString('\r'); err == nil && reply != "" {
				_, _ = io.WriteString(far, reply)
			}
		}
		_, _ = io.Copy(io.Discard, commands)
	}()
	c := NewChannel(host, Options{Timeout: 20 * time.Second, Line: func(Line) {}, TooLong: func() {}})
	go c.Listen() //nolint:errcheck // ends with the pipe
	return c
}

func TestOverdueResultsAreWaitedOut(t *testing.T) {
	t.Parallel()
	for name, replies := range map[string][]string{
		"late OK, then the marker":  {"OK\r+CFUN: 1\rOK\r"},
		"no result ever":            {"+CFUN: 1\rOK\r"},
		"first marker refused":      {"OK\rERROR\r", "+CPIN: READY\rOK\r"},
		"marker answered one later": {"OK\r", "+CFUN: 1\rOK\rOK\r"},
		"no marker recognisable":    {"OK\r", "OK\r", "ERROR\r"},
	} {
		c := scripted(t, slices.Concat([]string{""}, replies, []string{"+NEXT: 1\r+CME ERROR: 3\r"})...)
		if err := c.Do(t.Context(), Command{Text: "AT+SLOW", Timeout: time.Millisecond}).Err; !errors.Is(err, ErrTimeout) {
			t.Errorf("%s: the slow command gave %v", name, err)
		}
		reply := c.Do(t.Context(), Command{Text: "AT+NEXT?"})
		if refusal, ok := errors.AsType[*Refusal](reply.Err); !ok || refusal.Result != "+CME ERROR: 3" || len(reply.Lines) != 1 {
			t.Errorf("%s: the next command got %+v", name, reply)
		}
	}
}

func TestEndlessReplyIsCut(t *testing.T) {
	t.Parallel()
	reply := scripted(t, strings.Repeat("+X: 123456\r", maxReply/5)+"OK\r").Do(t.Context(), Command{Text: "AT+X"})
	if !errors.Is(reply.Err, ErrOverflow) || len(reply.Lines) > maxReply/10 {
		t.Errorf("%d lines, %v", len(reply.Lines), reply.Err)
	}
}

func TestModemThatTakesNoInput(t *testing.T) {
	t.Parallel()
	host, far := net.Pipe()
	defer far.Close()
	if err := NewChannel(host, Options{Timeout: time.Millisecond}).Greet(t.Context()); !errors.Is(err, modem.ErrSilent) {
		t.Errorf("got %v", err)
	}
}
