package ctl

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/config"
	"mbmsd/agent/internal/doctor"
	"mbmsd/agent/internal/version"
	"mbmsd/agent/trace"
	"mbmsd/board"
	"mbmsd/hal/serial"
)

// tapTime spans the longest MCCH repetition period, 2.56 s, twice (TS 36.331 6.3.7).
const tapTime = 6 * time.Second

var probeCommand = command{
	name:    "probe",
	summary: "Say what the modem is, and what it offers and lacks for MBMS",
	details: `It needs no daemon and no configuration, and changes nothing in the modem. It
exits with 1 unless a port answers and may have eMBMS.`,
	setup: func(flags *flag.FlagSet) runner {
		var p probe
		flags.StringVar(&p.config, "config", "", "take [modem] from `FILE`, not from the installed one")
		flags.StringVar(&p.device, "device", "", "ask only the port at `PATH`")
		flags.StringVar(&p.driver, "driver", "", "ask only as the driver `NAME` would")
		flags.StringVar(&p.capture, "capture", "", "record the exchange in `FILE`, as pcapng")
		flags.BoolVar(&p.asJSON, "json", false, "print JSON")
		return p.run
	},
}

type probe struct {
	config, device, driver, capture string
	asJSON                          bool
}

func (p *probe) run(ctx context.Context, e *env, _ []string) error {
	if p.driver != "" && !slices.Contains(board.Drivers(), p.driver) {
		return usagef("--driver %q: want %s", p.driver, either(board.Drivers()))
	}
	c, err := p.settings(e)
	if err != nil {
		return err
	}
	var recorder trace.Recorder
	if p.capture != "" {
		if err := recorder.Start(trace.Options{Path: p.capture, Comment: "Recorded by mbmsctl probe " + version.String() + "."}); err != nil {
			return err
		}
	}
	recorder.Note(trace.Note{Step: trace.Probe, Setup: trace.SetupOf(c.Modem)})
	report, failure := doctor.ProbeModem(ctx, c.Modem, recorder.Modem)
	errCapture := recorder.Stop()

	e.socket = cmp.Or(e.namedSocket(), c.Socket, e.socket)
	var daemon *api.Status
	if _, busy := errors.AsType[*serial.BusyError](failure); busy || c.Tap != nil {
		if status, err := e.status(ctx); err == nil {
			daemon = &status
		}
	}
	failure = verdictOn(report, failure, daemon)
	return errors.Join(p.show(e, report, failure, checkTap(ctx, c, daemon)), failure, errCapture)
}

// namedSocket is empty unless the command line names another than the default.
func (e *env) namedSocket() string { return when(e.socket != api.DefaultSocket, e.socket) }

func (p *probe) settings(e *env) (*config.Config, error) {
	c, err := config.Load(cmp.Or(p.config, config.DefaultPath))
	if err != nil && p.config != "" {
		return nil, err
	} else if err != nil {
		if c = new(config.Config); !errors.Is(err, fs.ErrNotExist) {
			e.warn(fmt.Errorf("going on without a configuration: %w", err))
		}
	}
	if p.device != "" && p.device != c.Modem.Device {
		c.Modem.Device, c.Modem.Driver = p.device, board.DriverAuto // the configured driver is another port's
	}
	c.Modem.Driver = cmp.Or(p.driver, c.Modem.Driver)
	return c, nil
}

func verdictOn(report board.Report, failure error, daemon *api.Status) error {
	_, able := report.Best()
	_, busy := errors.AsType[*serial.BusyError](failure)
	switch {
	case able:
		return nil
	case busy && daemon != nil && daemon.Modem.Ready:
		return fmt.Errorf("mbmsd (pid %d) is using %s: stop it first, or run 'mbmsctl doctor'", daemon.Process.PID, daemon.Modem.Device)
	case len(report.Findings) == 0:
		return failure
	case failure != nil:
		return errors.New("no port could be asked")
	}
	return errors.New("no port that answered has eMBMS")
}

// checkTap asks the daemon if there is one, since a second reader would take its data away.
func checkTap(ctx context.Context, c *config.Config, daemon *api.Status) *doctor.Check {
	switch {
	case c.Tap == nil:
		return nil
	case daemon != nil && daemon.Tap != nil && (daemon.Config == c.Path || daemon.Tap.Path == c.Tap.Path):
		return new(doctor.JudgeDaemonTap(*daemon))
	}
	return new(doctor.JudgeTap(*doctor.ProbeTap(ctx, *c.Tap, tapTime), false))
}

func (p *probe) show(e *env, report board.Report, failure error, tap *doctor.Check) error {
	if p.asJSON {
		result := probeResult{Ports: []probedPort{}, Tap: tap}
		for _, f := range report.Findings {
			result.Ports = append(result.Ports, describePort(f))
		}
		if failure != nil {
			result.Error = failure.Error()
		}
		return e.printJSON(result, true)
	}
	var lines page
	for text := range strings.Lines(report.String()) {
		lines = append(lines, plain(text))
	}
	if tap != nil {
		lines = slices.Concat(lines, page{nil}, checkLines(*tap))
	}
	return e.print(lines)
}

type probeResult struct {
	Ports []probedPort  `json:"ports"`
	Tap   *doctor.Check `json:"tap,omitempty"`
	Error string        `json:"error,omitempty"`
}

type probedPort struct {
	Device       string            `json:"device"`
	Protocol     board.Role        `json:"protocol"`
	USB          string            `json:"usb,omitempty"`
	Profile      string            `json:"profile,omitempty"`
	Manufacturer string            `json:"manufacturer,omitempty"`
	Model        string            `json:"model,omitempty"`
	Revision     string            `json:"revision,omitempty"`
	Driver       string            `json:"driver,omitempty"`
	Link         string            `json:"link,omitempty"`
	SIM          string            `json:"sim,omitempty"`
	Registered   string            `json:"registered,omitempty"`
	PLMN         string            `json:"plmn,omitempty"`
	Capabilities *api.Capabilities `json:"capabilities,omitempty"` // absent if the port could not be asked
	Problems     []string          `json:"problems"`
}

func describePort(f board.Finding) probedPort {
	p := probedPort{
		Device: f.Port.Path, Protocol: f.Port.Role, Problems: append([]string{}, f.Obstacles()...),
		Manufacturer: f.Info.Manufacturer, Model: f.Info.Model, Revision: f.Info.Revision,
		Driver: f.Info.Driver, Link: f.Info.Interface, SIM: string(f.SIM), PLMN: f.Cell.PLMN.String(),
	}
	if usb := f.Port.USB; usb != nil {
		p.USB, p.Profile = fmt.Sprint(usb.ID), usb.Profile
	}
	if offers := f.Info.Capabilities; f.Err == nil {
		p.Registered, p.Capabilities = f.Registered.String(), &api.Capabilities{
			Activation: offers.Activation.String(), ServiceAreas: offers.ServiceAreas.String(),
			Quality: offers.Quality.String(), SuspensionNotice: offers.SuspensionNotice.String(), MaxActive: offers.MaxActive,
		}
	}
	return p
}
