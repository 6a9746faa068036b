package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/hal/serial"
	"mbmsd/modem"
	"mbmsd/modem/at"
)

// modemView is a modem as a probe or the daemon's status shows it. Of the
// complaints, an empty one does not apply, or is not known to.
type modemView struct {
	answers      bool
	name, device string
	driver, link string

	portComplaint, simComplaint, networkComplaint, embmsComplaint string

	simReady, registered, embms bool
	plmn                        string
}

const unregistered = "the modem is not registered on an LTE network"

func viewModem(f Facts) modemView {
	switch {
	case f.Daemon != nil:
		return viewStatus(f.Daemon.Status)
	case f.Probe == nil:
		return modemView{}
	case f.Probe.Err != nil:
		return modemView{portComplaint: f.Probe.Err.Error(), link: f.Kernel.Link.Name}
	}
	p := f.Probe
	v := modemView{
		answers: true, name: p.Info.Manufacturer + " " + p.Info.Model, device: p.Port.Path, driver: p.Info.Driver, link: p.Info.Interface,
		simReady: p.SIM == at.SIMReady, registered: p.Registered == modem.Supported, plmn: p.Cell.PLMN.String(),
		embms: p.Info.Capabilities.Activation == modem.Supported,
	}
	if p.SIM != at.SIMReady && p.SIM != at.SIMUnknown {
		v.simComplaint = "the SIM is " + string(p.SIM)
	}
	if p.RadioOff {
		v.networkComplaint = "the radio is off"
	} else if p.Registered == modem.Unsupported {
		v.networkComplaint = unregistered
	}
	if p.Info.Capabilities.Activation == modem.Unsupported {
		v.embmsComplaint = "the firmware refuses the eMBMS requests of " + cmp.Or(p.Info.Driver, strings.Join(at.Dialects(), ", "))
	}
	return v
}

// viewStatus sorts the reason why a modem is down by the texts of package modem's errors.
func viewStatus(s api.Status) modemView {
	m := s.Modem
	v := modemView{answers: true, name: m.Manufacturer + " " + m.Model, device: m.Device, driver: m.Driver, link: s.Link.Name, plmn: m.PLMN}
	notReady := mentions(m.Reason, modem.ErrNotReady.Error())
	switch {
	case m.Ready && m.Coverage == modem.NoService.String():
		v.embms, v.simReady, v.networkComplaint = true, slices.Contains(at.Dialects(), m.Driver), unregistered
	case m.Ready:
		v.embms, v.simReady = true, slices.Contains(at.Dialects(), m.Driver)
		v.registered = m.PLMN != "" || m.Coverage != modem.CoverageUnknown.String()
	case notReady && mentions(m.Reason, "SIM"):
		v.simComplaint = m.Reason
	case notReady && mentions(m.Reason, "radio is off"):
		v.networkComplaint = m.Reason
	case notReady, mentions(m.Reason, modem.ErrUnsupported.Error()):
		v.embmsComplaint = m.Reason
	default:
		v.answers, v.portComplaint = false, m.Reason
	}
	return v
}

func (e examination) port() Check {
	v := e.modem
	switch {
	case mentions(v.portComplaint, "held by"):
		return fail(v.portComplaint, "free the port as it says, or name another as modem.device")
	case mentions(v.portComplaint, "permission denied"):
		return fail(v.portComplaint, "grant access as it says")
	case mentions(v.portComplaint, modem.ErrSilent.Error()):
		return fail(v.portComplaint, "try the modem's other ports with 'mbmsctl probe --device', or reset the modem")
	case v.portComplaint != "":
		return fail(v.portComplaint, "check the modem's power and cable with lsusb and dmesg, and modem.device and modem.driver")
	case !v.answers:
		return skip("the port is left alone, as a daemon may have it")
	case e.Daemon == nil:
		return ok("%s answers: %s", v.device, strings.TrimSpace(v.name))
	}
	rivals := those(e.Daemon.Holders, func(h serial.Holder) bool { return h.PID != e.Daemon.Status.Process.PID && h.Name != "qmi-proxy" })
	if len(rivals) > 0 && e.Daemon.Status.Modem.Ready {
		return fail(fmt.Sprintf("%s is also open in %s, which takes the modem's replies away", v.device, list(rivals)),
			`stop that program; ModemManager leaves a port alone if a udev rule gives it ENV{ID_MM_PORT_IGNORE}="1"`)
	}
	return ok("%s answers mbmsd", cmp.Or(v.device, "the modem"))
}

const noModem = "the modem could not be asked"

func (e examination) sim() Check {
	switch v := e.modem; {
	case v.simComplaint != "":
		return fail(v.simComplaint, "insert a working SIM, and enter its PIN or switch that off; mbmsd does not enter PINs")
	case v.simReady, v.registered:
		return ok("ready")
	case !v.answers:
		return skip(noModem)
	}
	return skip("the modem has not told")
}

func (e examination) registration() Check {
	switch v := e.modem; {
	case v.simComplaint != "":
		return skip("it takes a SIM")
	case v.networkComplaint != "":
		return fail(v.networkComplaint, "switch the radio on (AT+CFUN=1), and check the SIM, the antennas, the LTE bands and the subscription")
	case v.registered:
		return ok("%s", strings.TrimSpace("on LTE "+v.plmn))
	case !v.answers:
		return skip(noModem)
	}
	return skip("the modem has not told")
}

func (e examination) embms() Check {
	switch v := e.modem; {
	case mentions(v.embmsComplaint, modem.ErrNotReady.Error()):
		return fail(v.embmsComplaint, "stop mbmsd and run 'mbmsctl probe', since a SIM or LTE service may be what the firmware waits for")
	case v.embmsComplaint != "":
		return fail(v.embmsComplaint, `try modem.driver = "auto"; failing that, ask the vendor for firmware with eMBMS (docs/bring-up.md)`)
	case v.embms:
		return ok("through %s", v.driver)
	case !v.answers:
		return skip(noModem)
	}
	return skip("the modem does not tell until eMBMS is switched on")
}

// noRadio gives the verdict on a check that needs a daemon with a registered modem, if there is none.
func (e examination) noRadio() (Check, bool) {
	switch {
	case e.Daemon == nil:
		return skip(needsDaemon), true
	case !e.Daemon.Status.Modem.Ready:
		return skip("the modem is not ready"), true
	}
	return skip("it takes LTE service"), e.modem.networkComplaint != ""
}

func (e examination) coverage() Check {
	if c, none := e.noRadio(); none {
		return c
	}
	m := e.Daemon.Status.Modem
	switch poor := e.Daemon.reasons("fails to decode", "the signal fell"); {
	case m.Coverage == modem.UnicastOnly.String():
		return fail("the serving cell offers no MBMS", "ask the operator which cells and frequency carry MBMS, and bring the modem there")
	case poor != nil:
		return fail(list(poor), "check both antennas and move the board; reception.bad_snr and good_snr are the thresholds")
	case m.Coverage == modem.MBMSCoverage.String():
		return ok("the serving cell offers MBMS")
	case e.Daemon.receives():
		return ok("a bearer is received")
	}
	return skip("the modem does not tell")
}

func (d *Daemon) receives() bool {
	return slices.ContainsFunc(d.Status.Bearers, func(b api.BearerStatus) bool { return b.Active })
}

func (d *Daemon) needed() []api.BearerStatus {
	return those(d.Status.Bearers, func(b api.BearerStatus) bool { return b.Needed })
}

func inArea(b api.BearerStatus) bool { return b.InArea }

// serviceArea passes on one bearer in its area, as others may well be meant for elsewhere.
func (e examination) serviceArea() Check {
	if c, none := e.noRadio(); none {
		return c
	}
	m, needed := e.Daemon.Status.Modem, e.Daemon.needed()
	serving := cmp.Or(list(m.ServiceAreas), "none")
	switch within := those(needed, inArea); {
	case m.Coverage == modem.UnicastOnly.String():
		return skip("it takes MBMS coverage")
	case m.ServiceAreas == nil:
		return skip("the modem does not tell, so each bearer is tried")
	case len(needed) == 0:
		return skip("no bearer is needed; the cell's service areas: %s", serving)
	case len(within) == 0:
		return fail(fmt.Sprintf("the cell's service areas: %s; bearer %v is for %s", serving, needed[0].TMGI, list(needed[0].ServiceAreas)),
			"have the server announce a bearer for this area; if the network broadcasts no SAIs, set reception.ignore_service_areas")
	default:
		return ok("serving: %s; bearers in their area: %d of %d", serving, len(within), len(needed))
	}
}

func (e examination) tmgi() Check {
	d := e.Daemon
	if len(d.Status.Bearers) == 0 {
		return fail("no bearer is announced", "have the server announce one to this user (see the sip check), or configure a [[bearer]]")
	}
	if c, none := e.noRadio(); none {
		return c
	}
	due := those(d.needed(), func(b api.BearerStatus) bool { return b.InArea && !mentions(b.Reason, aboutKeys...) })
	var active, inactive []string
	for _, b := range due {
		if b.Active {
			active = append(active, b.TMGI.String())
		} else if !mentions(b.Reason, "also announced") {
			inactive = append(inactive, fmt.Sprintf("%v: %s", b.TMGI, b.Reason))
		}
	}
	switch unannounced := d.reasons("which is not announced"); {
	case d.Status.Modem.Coverage == modem.UnicastOnly.String():
		return skip("it takes MBMS coverage")
	case unannounced != nil:
		return fail(list(unannounced), "have the server announce that bearer to this user")
	case inactive != nil:
		return fail(list(inactive), "ask the operator whether the bearer is on air in this cell, under this TMGI and without ROHC")
	case active == nil:
		return skip("no bearer is to be received here")
	}
	return ok("active: %s", list(active))
}
