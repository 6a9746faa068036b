package atemu

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// result is a final result.
type result string

const (
	notMine    result = ""
	ok         result = "OK"
	failed     result = "ERROR"
	notAllowed result = "+CME ERROR: 3"
	noResult   result = "none" // the command has seen to its own ending
)

type form uint8

const (
	action form = iota // AT+X
	read               // AT+X?
	test               // AT+X=?
	set                // AT+X=...
)

type command struct {
	name      string
	form      form
	arguments []string // as sent, quotes included
}

func parseCommand(body string) command {
	name, arguments, isSet := strings.Cut(body, "=")
	name, isRead := strings.CutSuffix(strings.ToUpper(name), "?")
	switch {
	case arguments == "?":
		return command{name: name, form: test}
	case isSet:
		return command{name: name, form: set, arguments: strings.Split(arguments, ",")}
	case isRead:
		return command{name: name, form: read}
	}
	return command{name: name}
}

// number gives -1 unless argument i is a decimal number.
func (c command) number(i int) int {
	if i < len(c.arguments) {
		if n, err := strconv.ParseUint(c.arguments[i], 10, 30); err == nil {
			return int(n)
		}
	}
	return -1
}

// text gives "" unless argument i is a quoted string.
func (c command) text(i int) string {
	if i >= len(c.arguments) {
		return ""
	}
	text, _ := strconv.Unquote(c.arguments[i])
	return text
}

// skipList gives the place after a count at i and its numbers, or -1 if they are not all there.
func (c command) skipList(i, maxCount int) int {
	if i < 0 || c.number(i) < 0 || c.number(i) > maxCount {
		return -1
	}
	end := i + 1 + c.number(i)
	for ; i < end; i++ {
		if c.number(i) < 0 {
			return -1
		}
	}
	return end
}

func (m *Modem) answer(line string) {
	if m.settings["E0"] == 0 || m.has(StickyEcho) {
		m.write(line + "\r")
	}
	if len(line) < 2 || !strings.EqualFold(line[:2], "AT") {
		return
	}
	m.interject()
	if prefix, found := longestPrefix(m.overrides, line); found {
		for _, text := range m.overrides[prefix] {
			m.send(text)
		}
		return
	}
	c := parseCommand(line[2:])
	final := m.executeCommon(c)
	if final == notMine {
		final = m.firmware.execute(c)
	}
	if m.has(OutcomeFirst) {
		m.flushOutcome()
	}
	m.finish(final)
	m.flushOutcome()
	m.interject()
}

func (m *Modem) interject() {
	if m.has(Banners) {
		for _, banner := range []string{"PB DONE", "SMS DONE", "+PBREADY", "+PACSP0", "^BOOT:20482,0,0,0,75"} {
			m.send(banner)
		}
	}
	if m.has(URCInReply) {
		m.announceRegistration()
	}
}

func (m *Modem) finish(final result) {
	if final == notMine || final == notAllowed && m.settings["+CMEE"] == 0 {
		final = failed
	}
	switch {
	case final == noResult:
	case final == ok && m.has(NumericFinals):
		m.write("0\r")
	case final == failed && m.has(NumericFinals):
		m.write("4\r")
	case final == failed && m.has(OddFinals):
		m.send("COMMAND NOT SUPPORT")
	case final == notAllowed && m.settings["+CMEE"] == 2:
		m.send("+CME ERROR: operation not allowed")
	default:
		m.send(string(final))
	}
}

// outcome queues a URC that the running command causes.
func (m *Modem) outcome(lines ...string) { m.afterward = append(m.afterward, lines...) }

func (m *Modem) flushOutcome() {
	m.volunteer(m.afterward...)
	m.afterward = nil
}

func (m *Modem) volunteer(lines ...string) {
	if !m.has(NoURCs) || m.settings["+QURCCFG"] == 1 {
		m.send(lines...)
	}
}

// reply sends one line of information, for a command that succeeds.
func (m *Modem) reply(format string, values ...any) result {
	m.send(fmt.Sprintf(format, values...))
	return ok
}

func (m *Modem) send(lines ...string) {
	for _, line := range lines {
		before, after := "\r\n", "\r\n"
		if _, bareLF := m.firmware.(interface{ endsLinesInLF() }); bareLF {
			before, after = "", "\n"
		}
		if m.has(MissingCR) {
			before = strings.TrimPrefix(before, "\r")
		}
		if m.has(NULs) {
			before += "\x00"
		}
		m.write(before + line + after)
	}
}

func (m *Modem) write(text string) {
	if m.silent {
		return
	}
	m.lastSent = time.Now()
	select {
	case m.output <- text:
	default:
	}
}

// list writes <count>[,<value>...].
func list[T any](values []T) string {
	var text strings.Builder
	fmt.Fprint(&text, len(values))
	for _, v := range values {
		fmt.Fprint(&text, ",", v)
	}
	return text.String()
}

func digit(b bool) int {
	if b {
		return 1
	}
	return 0
}
