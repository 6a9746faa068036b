package board

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"mbmsd/hal/gpio"
	"mbmsd/hal/usb"
)

// Limits of a power cycle.
const (
	maxSteps = 16
	maxHold  = time.Minute
)

// Standing says what a profile rests on. It concerns ports and lines only, and
// says nothing of eMBMS.
type Standing string

// The values of Standing.
const (
	Tested       Standing = "tested"        // by the profile's author, on the hardware
	VendorSource Standing = "vendor-source" // a vendor's code or manual, or a driver's tables
	FieldReport  Standing = "field-report"  // seen on hardware by someone else
	Unconfirmed  Standing = "unconfirmed"
)

func (s Standing) validate() error {
	if all := []Standing{Tested, VendorSource, FieldReport, Unconfirmed}; !slices.Contains(all, s) {
		return fmt.Errorf("standing %.32q: want one of %q", s, all)
	}
	return nil
}

// ModemProfile gives the port roles of one USB composition, the preferred port first.
type ModemProfile struct {
	Name      string      `toml:"name"`
	USB       usb.ID      `toml:"usb"`
	AT        []int       `toml:"at"`         // USB interface numbers
	ATClasses []usb.Class `toml:"at_classes"` // for modems whose numbers vary
	QMI       []int       `toml:"qmi"`        // USB interface numbers
	Standing  Standing    `toml:"standing"`
	Note      string      `toml:"note"`
}

func (m ModemProfile) validate() error {
	switch {
	case m.Name == "":
		return errors.New("name is missing")
	case m.USB == usb.ID{}:
		return errors.New("usb is missing")
	case len(m.AT)+len(m.ATClasses)+len(m.QMI) == 0:
		return errors.New("no port: want at, at_classes or qmi")
	}
	numbers := slices.Concat(m.AT, m.QMI)
	for i, n := range numbers {
		if n < 0 || n > 255 {
			return fmt.Errorf("interface %d: want 0 to 255", n)
		}
		if slices.Contains(numbers[:i], n) {
			return fmt.Errorf("interface %d is listed twice", n)
		}
	}
	return m.Standing.validate()
}

// Profile describes how a board is wired to its modem.
type Profile struct {
	Name        string
	Description string
	Standing    Standing
	Note        string
	PowerCycle  []gpio.Step // empty unless the sequence is known
}

// boardEntry is a Profile as a file spells it.
type boardEntry struct {
	Name        string               `toml:"name"`
	Description string               `toml:"description"`
	Standing    Standing             `toml:"standing"`
	Note        string               `toml:"note"`
	Lines       map[string]lineEntry `toml:"lines"`
	PowerCycle  []stepEntry          `toml:"power_cycle"`
}

type lineEntry struct {
	Name   string `toml:"name"`
	Chip   string `toml:"chip"`
	Offset *int   `toml:"offset"` // nil if left out: line 0 must not be driven by default
}

type stepEntry struct {
	Line  string `toml:"line"`
	Level string `toml:"level"`
	Hold  string `toml:"hold"`
}

func (b boardEntry) profile() (Profile, error) {
	if b.Name == "" {
		return Profile{}, errors.New("name is missing")
	}
	if len(b.PowerCycle) > maxSteps {
		return Profile{}, fmt.Errorf("power_cycle has %d steps: want at most %d", len(b.PowerCycle), maxSteps)
	}
	lines := map[string]gpio.Line{}
	for _, role := range slices.Sorted(maps.Keys(b.Lines)) {
		line, err := b.Lines[role].line()
		if err != nil {
			return Profile{}, fmt.Errorf("line %.32q: %w", role, err)
		}
		lines[role] = line
	}
	p := Profile{Name: b.Name, Description: b.Description, Standing: b.Standing, Note: b.Note}
	for i, entry := range b.PowerCycle {
		step, err := entry.step(lines)
		if err != nil {
			return Profile{}, fmt.Errorf("power_cycle step %d: %w", i+1, err)
		}
		p.PowerCycle = append(p.PowerCycle, step)
	}
	return p, b.Standing.validate()
}

func (l lineEntry) line() (gpio.Line, error) {
	switch {
	case l.Name != "" && l.Chip == "" && l.Offset == nil:
		return gpio.Line{Name: l.Name}, nil
	case l.Name == "" && l.Chip != "" && l.Offset != nil && *l.Offset >= 0:
		return gpio.Line{Chip: l.Chip, Offset: *l.Offset}, nil
	}
	return gpio.Line{}, errors.New("want either a name, or a chip and an offset of 0 or more")
}

func (s stepEntry) step(lines map[string]gpio.Line) (gpio.Step, error) {
	line, declared := lines[s.Line]
	hold, err := time.ParseDuration(s.Hold)
	switch {
	case !declared:
		return gpio.Step{}, fmt.Errorf("line %.32q is not among the board's lines", s.Line)
	case s.Level != "high" && s.Level != "low":
		return gpio.Step{}, fmt.Errorf(`level %.32q: want "high" or "low"`, s.Level)
	case err != nil || hold < 0 || hold > maxHold:
		return gpio.Step{}, fmt.Errorf("hold %.32q: want a duration from 0s to %v", s.Hold, maxHold)
	}
	return gpio.Step{Line: line, High: s.Level == "high", Hold: hold}, nil
}
