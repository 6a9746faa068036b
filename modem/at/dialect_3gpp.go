package at

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

func init() {
	register(dialectKind{
		name: "at-3gpp", probes: []string{"AT+CEMBMSCFG=?", "AT+CEMBMSCFG?"}, replyName: "+CEMBMSCFG",
		unconfirmed: true, hasSAIs: true, attach: newStandard,
	})
}

// Formats is the syntax of the "at-3gpp" dialect. The commands are named in
// TS 27.007 14.1, but their parameters are UNCONFIRMED: we have not seen 14.2.
// An empty field takes its default.
type Formats struct {
	// TMGI is "plain" (the default: hex service id, MCC, MNC), "decimal" (the
	// same with a decimal service id) or "24.008" (six octets in hex).
	TMGI string
	// Activate and Deactivate are commands in which {tmgi} and {area} are filled in.
	Activate, Deactivate string
	// List is the query for services, and ListLine a regular expression for each
	// line of its reply, with the groups tmgi and optionally area and state (1 is active).
	List, ListLine string
	// Changed is a regular expression for the URCs that call for a new List.
	Changed string
	// SAIQuery asks for the serving SAIs, and SAILine is a regular expression for
	// its reply or URC, with a comma-separated group sais. Neither has a default.
	SAIQuery, SAILine string
}

func (f Formats) withDefaults() Formats {
	f.TMGI = cmp.Or(f.TMGI, string(plainTMGI))
	f.Activate = cmp.Or(f.Activate, `AT+CEMBMSSRV=1,{area},"{tmgi}"`)
	f.Deactivate = cmp.Or(f.Deactivate, `AT+CEMBMSSRV=0,{area},"{tmgi}"`)
	f.List = cmp.Or(f.List, "AT+CEMBMSSRV?")
	f.ListLine = cmp.Or(f.ListLine, `^\+CEMBMSSRV: *(?P<state>\d+) *, *(?P<area>\d*) *,(?P<tmgi>[^,]*)`)
	f.Changed = cmp.Or(f.Changed, `^\+CEMBM?S(RI|SRVI|SAII)\b`)
	return f
}

func (f Formats) validate() error {
	if f == (Formats{}) {
		return nil
	}
	f = f.withDefaults()
	problems := []error{
		checkTemplate("activate format", f.Activate),
		checkTemplate("deactivate format", f.Deactivate),
		checkCommand("list format", f.List),
		checkPattern("list line format", f.ListLine, []string{"tmgi"}, "area", "state"),
		checkPattern("changed format", f.Changed, nil),
		checkPattern("SAI line format", f.SAILine, []string{"sais"}),
	}
	if forms := []tmgiForm{plainTMGI, decimalTMGI, octetTMGI}; !slices.Contains(forms, tmgiForm(f.TMGI)) {
		problems = append(problems, fmt.Errorf("TMGI format %q: want one of %q", f.TMGI, forms))
	}
	if f.SAIQuery != "" {
		problems = append(problems, checkCommand("SAI query format", f.SAIQuery))
		if f.SAILine == "" {
			problems = append(problems, errors.New("SAI query format: want a SAI line format to read its reply"))
		}
	}
	return errors.Join(problems...)
}

func checkTemplate(setting, template string) error {
	if !strings.Contains(template, "{tmgi}") || strings.ContainsAny(fill(template, "", 0), "{}") {
		return fmt.Errorf("%s %q: want {tmgi}, optionally {area}, and no other braces", setting, template)
	}
	return checkCommand(setting, template)
}

func fill(template, tmgi string, area modem.MBSFNArea) string {
	return strings.NewReplacer("{tmgi}", tmgi, "{area}", strconv.Itoa(int(area))).Replace(template)
}

// standard speaks the +CEMBMS* commands of TS 27.007 14, as Formats has them.
type standard struct {
	*driver
	formats                    Formats
	form                       tmgiForm
	listLine, changed, saiLine pattern
	list                       serviceList
	areas                      map[modem.TMGI]modem.MBSFNArea // where each TMGI was started
}

func newStandard(d *driver) dialect {
	f := d.config.Formats.withDefaults()
	s := &standard{
		driver: d, formats: f, form: tmgiForm(f.TMGI), areas: map[modem.TMGI]modem.MBSFNArea{},
		listLine: newPattern(f.ListLine), changed: newPattern(f.Changed), saiLine: newPattern(f.SAILine),
	}
	s.list = serviceList{driver: d, command: f.List, parse: s.parseService, then: s.checkList}
	return s
}

// enable switches off first, the only known way to be rid of leftovers that no list shows.
func (s *standard) enable(ctx context.Context) error {
	s.try(ctx, "AT+CEMBMSCFG=0")
	if err := s.switchOn(ctx, "AT+CEMBMSCFG=1", nil); err != nil {
		return err
	}
	s.try(ctx, "AT+CEMBMSR=1")
	return nil
}

func (s *standard) disable(ctx context.Context) { s.try(ctx, "AT+CEMBMSCFG=0") }

func (s *standard) polls() []poll {
	polls := []poll{s.query("AT+CEMBMSCFG?", s.readSwitch), s.list.poll}
	if s.formats.SAIQuery != "" {
		polls = append(polls, s.query(s.formats.SAIQuery, nil))
	}
	return polls
}

func (s *standard) readSwitch(reply wire.Reply) {
	line, _ := reply.Last("+CEMBMSCFG")
	if setting := line.Fields().Text(); setting == "0" || setting == "1" {
		s.tracker.witness(line.Name, setting == "1")
	}
}

func (s *standard) parseService(line wire.Line) (service, error) {
	groups := s.listLine.match(line.Text)
	if groups["tmgi"] == "" {
		return service{}, nil
	}
	f := wire.Line{Values: cmp.Or(groups["area"], "0") + "," + groups["tmgi"]}.Fields()
	entry := service{area: modem.MBSFNArea(f.Number(math.MaxUint8)), tmgi: s.form.read(f), isActive: groups["state"] == "1"}
	return entry, f.Err()
}

func (s *standard) listsState() bool { return s.listLine.compiled.SubexpIndex("state") >= 0 }

func (s *standard) checkList() {
	s.list.inferCoverage()
	if s.listsState() {
		_, running := tmgisOf(s.list.services)
		s.tracker.setActive(running, requested)
	}
}

// start takes OK for the outcome only if the list has no better word.
func (s *standard) start(ctx context.Context, a modem.Activation) error {
	s.list.poll(ctx)
	if err := s.sendFor(ctx, s.formats.Activate, a.TMGI); err != nil {
		return err
	}
	s.list.poll(ctx)
	s.update(func(t *tracker) {
		entry, onAir := s.list.find(a.TMGI)
		s.areas[a.TMGI] = entry.area
		if !t.outOfCoverage() && (!s.list.proven || onAir && !s.listsState()) {
			t.started(a.TMGI)
		}
	})
	return nil
}

func (s *standard) stop(ctx context.Context, tmgi modem.TMGI) error {
	defer delete(s.areas, tmgi)
	return s.sendFor(ctx, s.formats.Deactivate, tmgi)
}

// sendFor names the area where the TMGI was started, or else is listed, or else 0.
func (s *standard) sendFor(ctx context.Context, template string, tmgi modem.TMGI) error {
	text, err := s.form.format(tmgi)
	if err != nil {
		return err
	}
	area, started := s.areas[tmgi]
	if !started {
		s.update(func(*tracker) {
			entry, _ := s.list.find(tmgi)
			area = entry.area
		})
	}
	return s.send(ctx, fill(template, text, area))
}

func (s *standard) observe(line wire.Line) error {
	// A list line that nobody asked for is a service change indication (14.1).
	if s.changed.match(line.Text) != nil || line.Asked != s.formats.List && s.listLine.match(line.Text) != nil {
		s.tracker.stale = true
	}
	groups := s.saiLine.match(line.Text)
	if groups == nil {
		return nil
	}
	var sais []modem.SAI
	f := wire.Line{Values: groups["sais"]}.Fields()
	for f.Left() > 0 {
		sais = append(sais, modem.SAI(f.Number(math.MaxUint16)))
	}
	if f.Err() == nil {
		s.tracker.setServiceAreas(sais)
	}
	return f.Err()
}
