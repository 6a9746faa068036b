// Package at drives a modem's eMBMS reception through AT commands on a serial
// port. The dialects and their standing are described in docs/at.md.
package at

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"time"

	"mbmsd/hal/serial"
	"mbmsd/modem"
)

// Defaults of Config. Silence is noticed within one poll interval and two command timeouts.
const (
	DefaultCommandTimeout    = 1800 * time.Millisecond
	DefaultPollInterval      = 2 * time.Second
	DefaultActivationTimeout = 12 * time.Second
)

const (
	maxCommand      = 512 // bytes in a configured command
	maxInitCommands = 32
)

// Config says how to reach a modem. Only Device is required.
type Config struct {
	Device  string
	Dialect string // one of Dialects; empty means the first that answers
	Baud    int    // 0 means serial.DefaultBaud

	CommandGap        time.Duration // quiet before each command
	CommandTimeout    time.Duration
	PollInterval      time.Duration
	ActivationTimeout time.Duration // for the outcome of an activation

	// MaxActive is the number of TMGIs that the modem receives at once, for the
	// dialects whose refusals do not say why. 0 means the dialect's own figure.
	MaxActive int
	// InitCommands are sent before eMBMS is switched on. A refusal is logged.
	InitCommands []string
	// SuspensionURC is a regular expression for a firmware's suspension notice.
	// Its groups are state (1 suspending, 0 revoked), tmgis, and optionally mch
	// and others. Lists are comma-separated TS 24.008 hex; quotes are ignored.
	SuspensionURC string
	// Formats replaces the unconfirmed syntax of "at-3gpp".
	Formats Formats

	Trace  modem.Tracer
	Logger *slog.Logger // nil logs nothing
}

// Validate reports every setting that cannot work. It does not touch the device.
func (c Config) Validate() error {
	problems := []error{
		serial.Options{Baud: c.Baud}.Validate(),
		checkDuration("command gap", c.CommandGap, 0, time.Second),
		checkDuration("command timeout", c.CommandTimeout, 10*time.Millisecond, time.Minute),
		checkDuration("poll interval", c.PollInterval, 10*time.Millisecond, time.Hour),
		checkDuration("activation timeout", c.ActivationTimeout, 10*time.Millisecond, 5*time.Minute),
		c.Formats.validate(),
	}
	if c.Device == "" {
		problems = append(problems, errors.New("device: want the path of the modem's AT port"))
	}
	if c.Dialect != "" && !slices.Contains(Dialects(), c.Dialect) {
		problems = append(problems, fmt.Errorf("dialect %q: want one of %s", c.Dialect, strings.Join(Dialects(), ", ")))
	}
	if c.MaxActive < 0 || c.MaxActive > maxBearers {
		problems = append(problems, fmt.Errorf("max active %d: want 0 to %d", c.MaxActive, maxBearers))
	}
	if len(c.InitCommands) > maxInitCommands {
		problems = append(problems, fmt.Errorf("%d init commands: want at most %d", len(c.InitCommands), maxInitCommands))
	}
	for _, command := range c.InitCommands {
		problems = append(problems, checkCommand("init command", command))
	}
	return errors.Join(append(problems, checkPattern("suspension URC", c.SuspensionURC, []string{"state", "tmgis"}, "mch", "others"))...)
}

func (c Config) withDefaults() Config {
	c.CommandTimeout = cmp.Or(c.CommandTimeout, DefaultCommandTimeout)
	c.PollInterval = cmp.Or(c.PollInterval, DefaultPollInterval)
	c.ActivationTimeout = cmp.Or(c.ActivationTimeout, DefaultActivationTimeout)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler)).With("device", c.Device)
	return c
}

// tracer keeps the arguments of init commands, and of their echo, out of the trace.
func (c Config) tracer() modem.Tracer {
	if c.Trace == nil || len(c.InitCommands) == 0 {
		return c.Trace
	}
	return func(p modem.Protocol, d modem.Direction, line []byte) {
		if slices.Contains(c.InitCommands, string(line)) {
			line = []byte(withoutArguments(string(line)))
		}
		c.Trace(p, d, line)
	}
}

// withoutArguments makes a configured command safe to show: it may carry a password.
func withoutArguments(command string) string {
	if name, _, ok := strings.Cut(command, "="); ok {
		return name + "=..."
	}
	return command
}

func checkDuration(setting string, d, least, most time.Duration) error {
	if d != 0 && (d < least || d > most) {
		return fmt.Errorf("%s %v: want %v to %v", setting, d, least, most)
	}
	return nil
}

func checkCommand(setting, command string) error {
	if !strings.HasPrefix(strings.ToUpper(command), "AT") || len(command) > maxCommand || printable(command) != command {
		return fmt.Errorf("%s %.24q: want one line of printable ASCII that starts with AT, up to %d bytes", setting, withoutArguments(command), maxCommand)
	}
	return nil
}

// checkPattern accepts the empty pattern, which stands for none.
func checkPattern(setting, pattern string, required []string, optional ...string) error {
	if pattern == "" {
		return nil
	}
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return fmt.Errorf("%s: %w", setting, err)
	}
	known := slices.Concat(required, optional)
	for _, group := range compiled.SubexpNames() {
		if group != "" && !slices.Contains(known, group) {
			return fmt.Errorf("%s: unknown group %q; the groups are %v", setting, group, known)
		}
	}
	for _, group := range required {
		if compiled.SubexpIndex(group) < 0 {
			return fmt.Errorf("%s: want a group (?P<%s>...)", setting, group)
		}
	}
	return nil
}

// printable drops all but printable ASCII.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return -1
		}
		return r
	}, text)
}
