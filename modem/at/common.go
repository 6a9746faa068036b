package at

import (
	"context"
	"fmt"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// The TS 27.007 commands that every dialect relies on.
const (
	askRegistration = "AT+CEREG?"
	askOperator     = "AT+COPS?"
	numericOperator = "AT+COPS=3,2" // mode 3 sets the format and nothing else (7.3)
)

func (d *driver) observeCommon(line wire.Line) error {
	t := &d.tracker
	switch {
	case line.Name == "+CEREG":
		return t.observeRegistration(line)
	case !d.enabling:
	case line.Name == "+CPIN":
		if err := parseSIM(line).problem(); err != nil {
			t.fatal = err
		}
	case line.Text == "RDY", line.Name == "^SYSSTART" && len(t.witnesses) == 0:
		t.fatal = fmt.Errorf("%w: it said %.16q", modem.ErrRestarted, line.Text)
	case line.Name == "^SYSSTART":
		t.stale = true // the witnesses will tell
	}
	return nil
}

func (t *tracker) observeRegistration(line wire.Line) error {
	f := line.Fields()
	isReply := couldBeRegistrationReply(f)
	if isReply && line.Asked != askRegistration {
		t.stale = true // in doubt, ask
		return nil
	}
	var mode uint32
	if isReply {
		mode = f.Number(maxRegistrationMode)
	}
	r := readRegistration(f)
	if f.Err() != nil {
		return f.Err()
	}
	switch {
	case isReply:
		t.witness("+CEREG", mode != 0)
	case r == registration{state: t.registration.state}:
		return nil // a repeat without the location
	case r != t.registration:
		t.stale = true // another cell has its own operator, areas and services
	}
	t.setRegistration(r)
	return nil
}

func (d *driver) pollOperator(ctx context.Context) {
	var isName bool
	read := func(reply wire.Reply) {
		line, _ := reply.Last("+COPS")
		var plmn modem.PLMN
		plmn, isName = parseOperator(line)
		if !isName {
			d.tracker.setOperator(plmn)
		}
	}
	if d.ask(ctx, askOperator, read); isName { // another program has changed the format
		d.try(ctx, numericOperator)
		if d.ask(ctx, askOperator, read); isName {
			d.update(func(t *tracker) { t.setOperator(modem.PLMN{}) })
		}
	}
}

// pollSIM looks for the reason why the modem is not registered.
func (d *driver) pollSIM(ctx context.Context) {
	var isAttached bool
	d.update(func(t *tracker) { isAttached = t.registration.state == attached })
	if isAttached {
		return
	}
	if err := d.readSIM(ctx).problem(); err != nil {
		d.end(err)
	}
}

func (d *driver) readSIM(ctx context.Context) SIM {
	reply := d.ask(ctx, "AT+CPIN?", nil)
	if line, ok := reply.Last("+CPIN"); ok {
		return parseSIM(line)
	}
	return simFromRefusal(reply.Err)
}

// readRadio fails if the radio is switched off (TS 27.007 8.2).
func (d *driver) readRadio(ctx context.Context) error {
	line, _ := d.ask(ctx, "AT+CFUN?", nil).Last("+CFUN")
	if level := line.Fields().Text(); level == "0" || level == "4" {
		return fmt.Errorf("%w: its radio is off (+CFUN: %s)", modem.ErrNotReady, level)
	}
	return nil
}

// identify waits only briefly, since some modems give the text but no OK.
func (d *driver) identify(ctx context.Context) {
	read := func(name string) string {
		for _, line := range d.askWithin(ctx, d.config.CommandTimeout/4, "AT"+name, nil).Lines {
			if text := identityIn(line, name); text != "" && d.suspension.match(line.Text) == nil {
				return text
			}
		}
		return ""
	}
	d.info.Manufacturer, d.info.Model, d.info.Revision = read("+CGMI"), read("+CGMM"), read("+CGMR")
}

// identityIn gives "" for banners and unsolicited lines.
func identityIn(line wire.Line, name string) string {
	const maxIdentity = 96
	text := line.Text
	switch upper := strings.ToUpper(text); {
	case line.Name == name:
		text = line.Values
	case line.Name != "", upper == "RING", strings.HasSuffix(upper, "RDY"),
		strings.HasSuffix(upper, " DONE"), strings.HasSuffix(upper, " READY"):
		return ""
	}
	text = strings.Trim(printable(strings.TrimPrefix(text, "Revision:")), `" `)
	return text[:min(len(text), maxIdentity)]
}
