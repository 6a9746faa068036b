// Package atemu emulates a modem's AT port in each dialect that package at
// speaks, faults included. It shares no code with that driver. It is written
// from vendors' descriptions and has never been compared with a real modem.
package atemu

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"mbmsd/modem/emu"
)

// SuspensionURC matches the suspension notice that this emulator sends, for
// at.Config. That URC is our own extension: no real modem is known to have one.
const SuspensionURC = `^\+VSUSP: (?P<state>[01]),(?P<mch>\d+),(?P<tmgis>[^;]*);(?P<others>.*)$`

const (
	maxOutput   = 4096 // writes waiting for the host; later ones are dropped
	maxRecorded = 4096 // commands remembered; earlier ones are forgotten
	maxCommand  = 8192 // bytes
)

// Options sets a Modem up.
type Options struct {
	Faults    Fault
	Interface string // the link that %MBMSCMD names; none if empty
}

// firmware is one dialect. Its methods run under the Modem's lock.
type firmware interface {
	// execute gives the final result, or "" for a command that is not its own.
	execute(command) result
	// changed volunteers what the dialect tells of a change while eMBMS is on.
	changed(emu.Change)
}

// firmwares is filled by each dialect's file.
var firmwares = map[string]func(*Modem) firmware{}

// Modem is an emulated modem. It is safe for concurrent use.
type Modem struct {
	radio   *emu.Radio
	dialect string

	mu        sync.Mutex
	options   Options
	silent    bool
	output    chan string // nil while no port is served
	lastSent  time.Time
	recorded  []string
	overrides map[string][]string
	delays    map[string]time.Duration
	afterward []string // URCs that follow the final result of the running command

	// Forgotten at a restart.
	firmware firmware
	enabled  bool           // eMBMS
	settings map[string]int // by command name; all default to 0
}

var _ emu.Modem = (*Modem)(nil)

// New gives a freshly booted modem that speaks one of at.Dialects.
func New(dialect string, radio *emu.Radio, options Options) (*Modem, error) {
	if firmwares[dialect] == nil {
		return nil, fmt.Errorf("emulate dialect %q: want one of %s", dialect, strings.Join(slices.Sorted(maps.Keys(firmwares)), ", "))
	}
	m := &Modem{
		radio: radio, dialect: dialect, options: options,
		overrides: map[string][]string{}, delays: map[string]time.Duration{},
	}
	m.boot()
	return m, nil
}

// Serve implements emu.Modem.
func (m *Modem) Serve(port io.ReadWriter) {
	output := make(chan string, maxOutput)
	go func() { // on its own, so that a host that does not read blocks nobody
		for text := range output {
			_, _ = io.WriteString(port, text) // reading fails too, and ends Serve
		}
	}()
	m.locked(func() { m.output = output })
	defer m.locked(func() {
		if m.output == output {
			m.output = nil
		}
		close(output)
	})
	defer m.radio.Watch(func(c emu.Change) { m.locked(func() { m.changed(c) }) })()

	var line []byte
	for input := bufio.NewReader(port); ; {
		switch b, err := input.ReadByte(); {
		case err != nil:
			return
		case b == '\r':
			m.receive(strings.TrimSpace(string(line)))
			line = line[:0]
		case len(line) < maxCommand:
			line = append(line, b)
		}
	}
}

// Restart implements emu.Modem.
func (m *Modem) Restart() { m.locked(m.restart) }

// SetSilent implements emu.Modem. Commands are still recorded.
func (m *Modem) SetSilent(silent bool) { m.locked(func() { m.silent = silent }) }

// SetFaults replaces the faults in force.
func (m *Modem) SetFaults(faults Fault) { m.locked(func() { m.options.Faults = faults }) }

// Inject sends a line as it is, between the usual line ends.
func (m *Modem) Inject(line string) { m.locked(func() { m.send(line) }) }

// Override answers each command that starts with prefix with these lines, final
// result included, instead of executing it. With no lines the command is
// swallowed. The longest prefix wins.
func (m *Modem) Override(prefix string, lines ...string) (undo func()) {
	m.locked(func() { m.overrides[prefix] = lines })
	return func() { m.locked(func() { delete(m.overrides, prefix) }) }
}

// Delay stalls the modem once, before the next command that starts with prefix.
func (m *Modem) Delay(prefix string, d time.Duration) { m.locked(func() { m.delays[prefix] = d }) }

// Commands gives the latest command lines received, oldest first.
func (m *Modem) Commands() (commands []string) {
	m.locked(func() { commands = slices.Clone(m.recorded) })
	return commands
}

func (m *Modem) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *Modem) boot() {
	m.firmware, m.enabled, m.settings = firmwares[m.dialect](m), false, map[string]int{}
}

func (m *Modem) restart() {
	m.radio.Deactivate(m.radio.Active()...)
	m.boot()
	if !m.has(QuietRestart) {
		m.send("RDY")
	}
}

func (m *Modem) receive(line string) {
	if line == "" {
		return
	}
	var ignored bool
	var delay time.Duration
	m.locked(func() {
		m.recorded = append(m.recorded[max(0, len(m.recorded)+1-maxRecorded):], line)
		ignored = m.silent || m.has(NeedsGap) && time.Since(m.lastSent) < neededGap
		if prefix, ok := longestPrefix(m.delays, line); ok {
			delay = m.delays[prefix]
			delete(m.delays, prefix)
		}
	})
	if !ignored {
		time.Sleep(delay)
		m.locked(func() { m.answer(line) })
	}
}

func longestPrefix[V any](table map[string]V, line string) (longest string, found bool) {
	for prefix := range table {
		if strings.HasPrefix(line, prefix) && len(prefix) >= len(longest) {
			longest, found = prefix, true
		}
	}
	return longest, found
}
