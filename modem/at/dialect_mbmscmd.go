package at

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

func init() {
	register(dialectKind{
		name: "at-mbmscmd", probes: []string{"AT%MBMSEV?"}, replyName: "%MBMSEV", hasSAIs: true,
		attach: func(d *driver) dialect {
			return &middleware{driver: d, list: serviceList{driver: d, command: "AT%MBMSCMD?", parse: parseMiddlewareService}}
		},
	})
}

// The events of %MBMSEV other than coverage.
const (
	eventServicesChanged = 0
	eventCellChanged     = 4
	eventLost            = 95
	eventActive          = 96
	eventAvailable       = 97
	eventServiceAreas    = 98
	eventFlightMode      = 99
)

// middleware speaks %MBMSCMD, the interface that eMBMS middleware expects.
type middleware struct {
	*driver
	list       serviceList
	switcher   string    // the subcommand that switched eMBMS on
	switchedOn time.Time // and when
}

func mbmscmd(subcommand, arguments string) string {
	return `AT%MBMSCMD="` + subcommand + `"` + arguments
}

func (m *middleware) enable(ctx context.Context) error {
	m.switcher = "ENABLE_EMBMS"
	err := m.switchOn(ctx, mbmscmd(m.switcher, ",1"), m.readInterface)
	if isRefusal(err) && simFromRefusal(err) == SIMUnknown {
		m.switcher = "MBMS_PREFERENCE" // as older versions have it
		err = m.switchOn(ctx, mbmscmd(m.switcher, ",1"), nil)
	}
	if err == nil {
		m.switchedOn = time.Now()
		m.try(ctx, mbmscmd("DEACTIVATE_ALL", ""), "AT%MBMSEV=1")
	}
	return err
}

// keepOn repeats the switches now and then while there is nothing to disturb.
// They cannot be read back, so a quiet reset may look just like an empty cell.
func (m *middleware) keepOn(ctx context.Context) {
	var seemsOff bool
	m.update(func(t *tracker) { seemsOff = m.watching && len(m.list.services) == 0 && len(t.bearers) == 0 })
	if seemsOff && time.Since(m.switchedOn) >= m.config.PollInterval {
		m.switchedOn = time.Now()
		m.try(ctx, mbmscmd(m.switcher, ",1"), "AT%MBMSEV=1")
	}
}

// readInterface reads %MBMSCMD:<netdev>[,<ifindex>].
func (m *middleware) readInterface(reply wire.Reply) {
	const maxInterfaceName = 15
	line, _ := reply.Last("%MBMSCMD")
	if name := line.Fields().Text(); len(name) <= maxInterfaceName && name == printable(name) && !strings.ContainsAny(name, "/: ") {
		m.info.Interface = name
	}
}

func (m *middleware) disable(ctx context.Context) { m.try(ctx, mbmscmd(m.switcher, ",0")) }

func (m *middleware) polls() []poll {
	return []poll{
		m.query("AT%MBMSEV?", nil), m.list.poll, m.keepOn,
		m.query(mbmscmd("CURRENT_SAI_LIST", ""), m.readServiceAreas), m.pollCell,
	}
}

// parseMiddlewareService reads %MBMSCMD: <tmgi>[,<sid>].
func parseMiddlewareService(line wire.Line) (service, error) {
	f := line.Fields()
	if line.Name != "%MBMSCMD" || f.Left() == 0 {
		return service{}, nil
	}
	s := service{tmgi: plainTMGI.read(f)}
	return s, f.Err()
}

func (m *middleware) readServiceAreas(reply wire.Reply) {
	if line, ok := reply.Last("%MBMSCMD"); ok {
		if err := m.takeServiceAreas(line.Fields()); err != nil {
			m.tracker.malformed(line.Text, err)
		}
	}
}

// takeServiceAreas stops before the neighbours, whose layout differs between versions.
func (m *middleware) takeServiceAreas(f *wire.Fields) error {
	if sais := readSAIs(f); f.Err() == nil {
		m.tracker.setServiceAreas(sais)
	}
	return f.Err()
}

// pollCell stands in for +CEREG on a port that only has the eMBMS commands.
func (m *middleware) pollCell(ctx context.Context) {
	const idDigits = 7
	var needed bool
	m.update(func(t *tracker) { needed = t.registration.state == attachmentUnknown })
	if !needed {
		return
	}
	m.ask(ctx, askRegistration, nil) // the better source goes first
	m.ask(ctx, mbmscmd("NETWORK INFORMATION", ""), func(reply wire.Reply) {
		line, _ := reply.Last("%MBMSCMD")
		ecgi := line.Fields().Text()
		split := max(0, len(ecgi)-idDigits)
		plmn, errPLMN := modem.ParsePLMN(ecgi[:split])
		id, errID := strconv.ParseUint(ecgi[split:], 16, 28)
		if errPLMN == nil && errID == nil && m.tracker.registration.state == attachmentUnknown {
			m.tracker.setCell(modem.Cell{PLMN: plmn, ID: uint32(id), HasID: true})
		}
	})
}

func (m *middleware) start(ctx context.Context, a modem.Activation) error {
	areas := a.Areas[:min(len(a.Areas), modem.MaxSAIs)]
	var where strings.Builder
	fmt.Fprintf(&where, `,"%s",%d`, plainText(a.TMGI), len(areas))
	for _, sai := range areas {
		fmt.Fprintf(&where, ",%d%s", sai, counted(a.Frequencies, maxFrequencies))
	}
	m.try(ctx, mbmscmd("AVAILABILITY_INFO", where.String()))
	return m.startAndConfirm(ctx, a.TMGI, mbmscmd("ACTIVATE", sessionArguments(a.TMGI)))
}

func (m *middleware) stop(ctx context.Context, tmgi modem.TMGI) error {
	return m.send(ctx, mbmscmd("DEACTIVATE", sessionArguments(tmgi)))
}

// sessionArguments gives no session id, and 0 for the multicast address, which
// is required but unused.
func sessionArguments(tmgi modem.TMGI) string {
	return `,"` + plainText(tmgi) + `",,0`
}

func (m *middleware) observe(line wire.Line) error {
	if line.Name != "%MBMSEV" {
		return nil
	}
	t, f := &m.tracker, line.Fields()
	event := f.Number(math.MaxUint16)
	if f.Err() != nil {
		return f.Err()
	}
	switch event {
	case eventServicesChanged, eventCellChanged:
		t.stale = t.stale || line.Asked != "AT%MBMSEV?" // or an odd reply would call for the next
	case eventLost, eventActive, eventAvailable:
		return m.observeTMGIs(event, f)
	case eventServiceAreas:
		return m.takeServiceAreas(f)
	case eventFlightMode:
		t.setCoverage(modem.NoService)
	default:
		if coverage, ok := eventCoverage(event); ok {
			t.setCoverage(coverage)
		}
	}
	return nil
}

func (m *middleware) observeTMGIs(event uint32, f *wire.Fields) error {
	var tmgis []modem.TMGI
	for n := f.Number(maxServices); n > 0 && f.Err() == nil; n-- {
		tmgis = append(tmgis, plainTMGI.read(f))
	}
	switch {
	case f.Err() != nil:
	case event == eventActive:
		m.tracker.setActive(tmgis, volunteered)
	case event == eventAvailable:
		m.tracker.setOnAir(tmgis, volunteered)
	default:
		for _, tmgi := range tmgis {
			m.tracker.lose(tmgi, errors.New("the modem lost its service"))
		}
	}
	return f.Err()
}
