package board

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"mbmsd/modem"
	"mbmsd/modem/at"
	"mbmsd/modem/qmi"
)

// Report is what Probe found, port by port, in the order that the daemon tries them.
type Report struct{ Findings []Finding }

// Finding is what one port tells of its modem.
type Finding struct {
	Port Port
	// Err says why the port could not be asked; the fields below are then empty.
	// It wraps a *serial.BusyError if, say, the daemon is running.
	Err error

	Info       modem.Info
	SIM        at.SIM // unknown on a QMI port
	RadioOff   bool
	Registered modem.Support // on an LTE network
	Cell       modem.Cell
}

// Probe asks each port that the settings mean, with queries that change nothing.
// It needs no daemon. It fails if the settings are wrong, no port is found, or
// none answers; the report then still lists the ports that were tried.
func Probe(ctx context.Context, s Settings) (Report, error) {
	f, err := newFinder(s)
	if err != nil {
		return Report{}, err
	}
	ports, err := f.ports(ctx)
	if err != nil {
		return Report{}, err
	}
	var report Report
	var failures []error
	for _, p := range ports {
		finding, err := f.probe(ctx, p)
		if err != nil {
			finding, failures = Finding{Port: p, Err: err}, append(failures, err)
		}
		report.Findings = append(report.Findings, finding)
	}
	if len(failures) < len(ports) {
		return report, nil
	}
	return report, errors.Join(failures...)
}

func (f *finder) probe(ctx context.Context, p Port) (Finding, error) {
	if p.Role == RoleQMI {
		r, err := qmi.Probe(ctx, f.qmiConfig(p))
		return Finding{
			Port: p, Info: r.Info, SIM: at.SIMUnknown,
			RadioOff: r.Online == modem.Unsupported, Registered: r.Registered, Cell: r.Cell,
		}, err
	}
	r, err := at.Probe(ctx, f.atConfig(p))
	return Finding{Port: p, Info: f.withLink(r.Info, p), SIM: r.SIM, RadioOff: r.RadioOff, Registered: r.Registered, Cell: r.Cell}, err
}

// Best gives the first port with the fewest obstacles among those that answered
// and may have eMBMS. Failing that it gives the first port, and false.
func (r Report) Best() (best Finding, ok bool) {
	able := slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool {
		return f.Err != nil || f.Info.Capabilities.Activation == modem.Unsupported
	})
	switch {
	case len(able) > 0:
		return slices.MinFunc(able, func(a, b Finding) int { return cmp.Compare(len(a.Obstacles()), len(b.Obstacles())) }), true
	case len(r.Findings) > 0:
		return r.Findings[0], false
	}
	return Finding{}, false
}

// Obstacles says what stands in the way of reception through this port. The lack
// of SAIs, quality or a suspension notice does not.
func (f Finding) Obstacles() (obstacles []string) {
	if f.Err != nil {
		return []string{printable(f.Err.Error())}
	}
	add := func(holds bool, text string) {
		if holds {
			obstacles = append(obstacles, text)
		}
	}
	commands := "QMI's eMBMS requests"
	if f.Port.Role == RoleAT {
		commands = "the eMBMS commands of " + cmp.Or(f.Info.Driver, strings.Join(at.Dialects(), ", "))
	}
	add(f.Info.Capabilities.Activation == modem.Unsupported, "the firmware refuses "+commands+"; ask its vendor for a build with eMBMS")
	add(f.SIM != at.SIMReady && f.SIM != at.SIMUnknown, "the SIM is "+string(f.SIM))
	add(f.RadioOff, "the radio is switched off")
	add(f.Registered == modem.Unsupported, "the modem is not registered on an LTE network")
	add(f.Info.Interface == "", "no network link was found for it; set the modem's interface")
	return obstacles
}

// String gives the report as text for a terminal, a paragraph for each port.
func (r Report) String() string {
	paragraphs := make([]string, len(r.Findings))
	for i, f := range r.Findings {
		paragraphs[i] = f.String()
	}
	return strings.Join(paragraphs, "\n")
}

// String gives the finding as lines of text for a terminal.
func (f Finding) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s (%s)\n", printable(f.Port.Path), strings.ToUpper(string(f.Port.Role)))
	row := func(label, value string) {
		if value = strings.TrimSpace(printable(value)); value != "" {
			fmt.Fprintf(&text, "  %-18s %s\n", label, value)
		}
	}
	if u := f.Port.USB; u != nil {
		row("USB", fmt.Sprintf("%s at %s, interface %d", u.ID, u.Socket, u.Interface))
		if u.Profile != "" {
			row("profile", fmt.Sprintf("%s (%s)", u.Profile, u.Standing))
		}
	}
	if offers := f.Info.Capabilities; f.Err == nil {
		row("modem", f.Info.Manufacturer+" "+f.Info.Model)
		row("firmware", f.Info.Revision)
		row("driver", f.Info.Driver)
		row("link", f.Info.Interface)
		row("SIM", string(f.SIM))
		row("registered on LTE", f.Registered.String())
		row("network", f.Cell.PLMN.String())
		row("activation", offers.Activation.String())
		row("SAIs", offers.ServiceAreas.String())
		row("quality", offers.Quality.String())
		row("suspension notice", offers.SuspensionNotice.String())
	}
	for _, obstacle := range f.Obstacles() {
		row("problem", obstacle)
	}
	return text.String()
}

// printable keeps a modem's text from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
