package at

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

func init() {
	register(dialectKind{
		name: "at-mediatek", probes: []string{"AT+EMSEN=?", "AT+EMSEN?"}, replyName: "+EMSEN",
		hasSAIs: true, maxActive: 8,
		attach: func(d *driver) dialect { return &mediatek{driver: d} },
	})
}

const (
	askEMSRV = "AT+EMSRV?"
	askEMSLU = "AT+EMSLU?"
)

// mediatek speaks MediaTek's +EM* commands.
type mediatek struct {
	*driver
	entries []service // of the +EMSLUI list that is arriving
	total   uint32    // its announced length

	// A source is believed to deny only once it has been seen to affirm.
	listsServices, listsActive, listsSessions bool
	reconciled                                bool // the latest AT+EMSLU? told what is active
}

func (m *mediatek) enable(ctx context.Context) error {
	if err := m.switchOn(ctx, "AT+EMSEN=1", nil); err != nil {
		return err
	}
	m.try(ctx, "AT+EMSESSCFG=1,8", "AT+EMSRV=1", "AT+EMSLU=1", "AT+EMSAIL=1")
	return nil // the polls find leftovers
}

func (m *mediatek) disable(ctx context.Context) { m.try(ctx, "AT+EMSEN=0") }

func (m *mediatek) polls() []poll {
	return []poll{m.query("AT+EMSEN?", nil), m.query(askEMSRV, nil), m.pollSessions, m.query("AT+EMSAIL?", nil)}
}

// pollSessions falls back on AT+EMSESS? where the service list does not tell what is active.
func (m *mediatek) pollSessions(ctx context.Context) {
	m.update(func(*tracker) { m.reconciled = false })
	var reconciled bool
	m.ask(ctx, askEMSLU, func(reply wire.Reply) {
		_, hasHeading := reply.Last("+EMSLU")
		if _, hasEntries := reply.Last("+EMSLUI"); reply.Err == nil && hasHeading && !hasEntries {
			m.takeList(nil, requested)
		}
		reconciled = m.reconciled
	})
	if !reconciled {
		m.ask(ctx, "AT+EMSESS?", m.readSessions)
	}
}

func (m *mediatek) readSessions(reply wire.Reply) {
	var running []modem.TMGI
	lines := reply.Named("+EMSESS")
	for _, line := range lines {
		s, err := parseEMSESS(line)
		if err != nil {
			return // observe has counted it
		}
		if s.running {
			running = append(running, s.tmgi)
		}
	}
	m.listsSessions = m.listsSessions || len(running) > 0
	if reply.Err == nil && (m.listsSessions || len(lines) == 1 && lines[0].Values == "0") {
		m.tracker.setActive(running, requested)
	}
}

// start takes OK for accepted, no more. Even without it the outcome may come.
func (m *mediatek) start(ctx context.Context, a modem.Activation) error {
	command := emsess(1, a.TMGI)
	if len(a.Areas)+len(a.Frequencies) > 0 {
		command += ",," + counted(a.Areas, modem.MaxSAIs) + counted(a.Frequencies, maxFrequencies)
	}
	if err := m.send(ctx, command); !isUnanswered(err) {
		return err
	}
	return nil
}

func (m *mediatek) stop(ctx context.Context, tmgi modem.TMGI) error {
	return m.send(ctx, emsess(0, tmgi))
}

func emsess(action int, tmgi modem.TMGI) string {
	return fmt.Sprintf(`AT+EMSESS=%d,"%s"`, action, plainText(tmgi))
}

func (m *mediatek) observe(line wire.Line) error {
	switch line.Name {
	case "+EMSEN", "+EMSLU", "+EMSAIL":
		if setting := line.Fields().Text(); setting == "0" || setting == "1" {
			m.tracker.witness(line.Name, setting == "1")
		}
	case "+EMSRV":
		return m.observeCoverage(line)
	case "+EMSESS":
		return m.observeSession(line)
	case "+EMSLUI":
		return m.observeEntry(line)
	case "+EMSAILCF":
		return m.observeServiceAreas(line.Fields())
	}
	return nil
}

// observeCoverage reads the URC <srv>[,<n>,<area>...] and the reply, which has
// <urc on> in front. Some lines fit both.
func (m *mediatek) observeCoverage(line wire.Line) error {
	coverage, errURC := readEMSRV(line.Fields())
	f := line.Fields()
	reporting := f.Number(1) == 1
	replied, errReply := readEMSRV(f)
	switch {
	case errReply == nil && (errURC != nil || line.Asked == askEMSRV):
		m.tracker.witness(line.Name, reporting)
		coverage = replied
	case errURC != nil:
		return errURC
	case errReply == nil && replied.Coverage == modem.MBMSCoverage:
		m.tracker.stale = true // the two readings disagree, so ask
		return nil
	}
	m.tracker.setCoverage(coverage.Coverage, coverage.Areas...)
	return nil
}

func readEMSRV(f *wire.Fields) (modem.CoverageChanged, error) {
	// 3 and 4 are an emergency call and SRLTE; 5 to 7 flight mode and the other SIM's turn.
	meanings := [...]modem.Coverage{
		modem.NoService, modem.UnicastOnly, modem.MBMSCoverage, modem.UnicastOnly,
		modem.UnicastOnly, modem.NoService, modem.NoService, modem.NoService,
	}
	c := modem.CoverageChanged{Coverage: meanings[f.Number(uint32(len(meanings)-1))]}
	if f.Left() > 0 {
		c.Areas = wire.Counted[modem.MBSFNArea](f, modem.MaxMBSFNAreas, math.MaxUint8)
	}
	if f.Left() > 0 {
		f.Fail(errors.New("more MBSFN areas than counted"))
	}
	return c, f.Err()
}

// session is a +EMSESS line. Its TMGI is zero if there are no sessions.
type session struct {
	tmgi            modem.TMGI
	running         bool
	cause, subcause string
}

// parseEMSESS reads [<total>,<index>,]<tmgi>,[<sid>],<status>[,<cause>[,<subcause>]].
func parseEMSESS(line wire.Line) (session, error) {
	f := line.Fields()
	if len(f.Peek(0)) < serviceDigits {
		if f.Number(maxServices) == 0 {
			return session{}, f.Err()
		}
		f.Number(maxServices)
	}
	s := session{tmgi: plainTMGI.read(f)}
	f.Text()
	s.running, s.cause, s.subcause = f.Number(1) == 1, f.Text(), f.Text()
	return s, f.Err()
}

func (m *mediatek) observeSession(line wire.Line) error {
	const onRequest, startFailed, alreadyActive, switchedOff = "0", "1", "2", "3"
	s, err := parseEMSESS(line)
	switch t := &m.tracker; {
	case err != nil:
		return err
	case s.running, s.cause == startFailed && s.subcause == alreadyActive:
		t.stale = t.stale || !m.listsActive && t.isIn(starting, s.tmgi) // see the list affirm while it can
		t.started(s.tmgi)
	case s.cause == onRequest && !t.isIn(active, s.tmgi): // answers a stop of ours, perhaps after the next start
	case s.cause == startFailed && s.subcause == switchedOff && t.isIn(starting, s.tmgi):
		t.fatal = fmt.Errorf("%w: eMBMS is switched off again", modem.ErrRestarted)
	case s.cause == startFailed, s.cause == onRequest:
		t.refused(s.tmgi, s.reason())
	default:
		t.lose(s.tmgi, s.reason())
	}
	return nil
}

func (s session) reason() error {
	switch s.cause {
	case "0":
		return errors.New("another program stopped it")
	case "2":
		return errors.New("outside the area that broadcasts it")
	case "3":
		return errNoCoverage
	case "4":
		return errors.New("LTE was lost")
	}
	switch s.subcause {
	case "4":
		return errors.New("the modem has not read the MCCH yet")
	case "5":
		return errOffAir
	case "6", "7":
		return errNoCoverage
	case "8":
		return errors.New("its frequency conflicts with one in use")
	case "9":
		return modem.ErrLimit
	}
	return fmt.Errorf("the modem ended it with cause %.8q, subcause %.8q", s.cause, s.subcause)
}

// observeEntry gathers +EMSLUI: <total>[,<index>,<tmgi>,[<sid>],<status>]. A
// list with a line missing says nothing.
func (m *mediatek) observeEntry(line wire.Line) error {
	f := line.Fields()
	total, index, entry := f.Number(maxServices), uint32(1), []service(nil)
	if total > 0 {
		index, entry = f.Number(total), []service{{tmgi: plainTMGI.read(f)}}
		f.Text()
		entry[0].isActive = f.Number(1) == 1
	}
	switch {
	case f.Err() != nil:
		return f.Err()
	case index == 1:
		m.entries, m.total = entry, total
	case total == m.total && int(index) == len(m.entries)+1:
		m.entries = append(m.entries, entry...)
	default:
		m.entries = nil
		m.tracker.stale = m.tracker.stale || line.Asked != askEMSLU
		return fmt.Errorf("entry %d of %d is out of order", index, total)
	}
	if len(m.entries) == int(total) {
		from := volunteered
		if line.Asked == askEMSLU {
			from = requested
		}
		m.takeList(m.entries, from)
		m.entries = nil
	}
	return nil
}

func (m *mediatek) takeList(services []service, from source) {
	t := &m.tracker
	onAir, running := tmgisOf(services)
	m.listsActive = m.listsActive || len(running) > 0
	if from == volunteered {
		// It may predate an activation, so what it says of those is checked by asking.
		t.setOnAir(onAir, from)
		t.stale = t.stale || slices.ContainsFunc(t.bearers, func(b *bearer) bool {
			return (b.phase == active) != slices.Contains(running, b.TMGI)
		})
		return
	}
	if m.listsServices = m.listsServices || len(onAir) > 0; m.listsServices {
		t.setOnAir(onAir, from)
	}
	if m.listsServices && m.listsActive {
		t.setActive(running, from)
		m.reconciled = true
	}
}

// observeServiceAreas reads +EMSAILCF: <nFreq>[,<earfcn>...,<nSAI>,<sai>...].
func (m *mediatek) observeServiceAreas(f *wire.Fields) error {
	var sais []modem.SAI
	if frequencies := wire.Counted(f, maxFrequencies, modem.MaxEARFCN); len(frequencies) > 0 || f.Left() > 0 {
		sais = readSAIs(f)
	}
	if f.Err() == nil {
		m.tracker.setServiceAreas(sais)
	}
	return f.Err()
}
