package usage

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"

	"mbmsd/modem"
)

// Announcement describes or cancels one bearer (TS 24.379 14.2.2).
type Announcement struct {
	TMGI         modem.TMGI
	QCI          uint8 // 0 if not given
	Frequency    modem.EARFCN
	HasFrequency bool
	Areas        []modem.SAI // distinct; empty only if Cancelled
	// Cancelled says that there was no <mbms-service-areas>. A cancellation has
	// a TMGI and nothing else.
	Cancelled bool
	// GPMS is the number of the m= line that describes the general purpose
	// subchannel, or 0 for a bearer that carries only media.
	GPMS             int
	ReportSuspension bool
	ROHC             bool // the bearer's headers are compressed (TS 24.380 10.4)
}

func parseAnnouncements(elements []element, root element) (good []Announcement, rejected []error) {
	mentions := map[modem.TMGI]int{}
	for _, e := range elements {
		if tmgi, err := required(e, "TMGI", parseTMGI); err == nil {
			mentions[tmgi]++
		}
	}
	for i, e := range elements {
		tmgi, err := required(e, "TMGI", parseTMGI)
		if err != nil {
			rejected = append(rejected, fmt.Errorf("announcement %d: %w", i+1, err))
			continue
		}
		a, err := parseAnnouncement(tmgi, e, root)
		if mentions[tmgi] > 1 { // 14.2.2.2 NOTE 4; nothing says which one was meant
			err = errors.New("the TMGI is in more than one announcement")
		}
		if err != nil {
			rejected = append(rejected, fmt.Errorf("announcement %d, TMGI %s: %w", i+1, tmgi, err))
			continue
		}
		good = append(good, a)
	}
	return good, rejected
}

func parseAnnouncement(tmgi modem.TMGI, e, root element) (Announcement, error) {
	areas, err := optional(e, "mbms-service-areas", parseAreas)
	if areas == nil {
		return Announcement{TMGI: tmgi, Cancelled: true}, err
	}
	qci, err := optional(e, "QCI", numberIn(0, math.MaxUint8))
	if err != nil {
		return Announcement{}, err
	}
	holder := e
	if len(e.all("GPMS")) == 0 {
		holder = root
	}
	gpms, err := optional(holder, "GPMS", numberIn(1, math.MaxUint16))
	if err != nil {
		return Announcement{}, err
	}
	// Peers disagree on how a frequency is coded, and a modem can do without it.
	frequency, _ := optional(e, "frequency", numberIn(0, int(modem.MaxEARFCN)))
	// Only a clear "false" silences suspension reports (14.3.3.1).
	report, _ := optional(e, "report-suspension", parseBool)
	return Announcement{
		TMGI: tmgi, QCI: uint8(valueOr(qci, 0)), Areas: *areas, GPMS: valueOr(gpms, 0),
		Frequency: modem.EARFCN(valueOr(frequency, 0)), HasFrequency: frequency != nil,
		ReportSuspension: valueOr(report, true), ROHC: len(e.extensions("mcptt-mbms-rohc")) > 0,
	}, nil
}

func parseAreas(e element) (areas []modem.SAI, err error) {
	lists, err := list(e, "mbms-service-area-id", MaxAreas, parseAreaCodes)
	if err == nil && len(lists) == 0 {
		lists = make([][]modem.SAI, 1)
		lists[0], err = parseAreaCodes(e)
	}
	if err != nil {
		return nil, err
	}
	for _, area := range slices.Concat(lists...) {
		if !slices.Contains(areas, area) {
			areas = append(areas, area)
		}
		if len(areas) > MaxAreas {
			return nil, fmt.Errorf("more than the limit of %d service areas", MaxAreas)
		}
	}
	return areas, nil
}

// parseAreaCodes reads one area as two octets, or several as the AVP of
// TS 29.061 17.7.6, whose first octet is their count less one.
func parseAreaCodes(e element) (areas []modem.SAI, err error) {
	b, err := hex.DecodeString(e.text())
	switch {
	case err == nil && len(b) == 2:
	case err == nil && len(b) > 2 && len(b) == 1+2*(int(b[0])+1):
		b = b[1:]
	default:
		return nil, fmt.Errorf("%.32q: want 4 hex digits, or 2 for the count less one and then 4 for each area", e.text())
	}
	for code := range slices.Chunk(b, 2) {
		areas = append(areas, modem.SAI(binary.BigEndian.Uint16(code)))
	}
	return areas, nil
}

// Form is a layout of announcements. Nothing in a body says which one it has.
type Form uint8

// The values of Form.
const (
	Latest   Form = iota // <GPMS> in each announcement, an element for each area
	OwnGPMS              // <GPMS> in each announcement, areas as one AVP
	RootGPMS             // one <GPMS> under the root, areas as one AVP
)

// MarshalAnnouncements gives a whole body, or says why the form cannot hold the announcements.
func MarshalAnnouncements(form Form, announcements ...Announcement) ([]byte, error) {
	var elements []element
	var lines []int
	for _, a := range announcements {
		if !a.Cancelled && (len(a.Areas) == 0 || len(a.Areas) > MaxAreas) {
			return nil, fmt.Errorf("announce TMGI %s in %d service areas: want 1 to %d", a.TMGI, len(a.Areas), MaxAreas)
		}
		elements = append(elements, a.element(form))
		if form == RootGPMS && !a.Cancelled {
			lines = append(lines, a.GPMS)
		}
	}
	switch lines = slices.Compact(lines); {
	case len(lines) > 1:
		return nil, errors.New("announce bearers with different GPMS lines: this form has one <GPMS> for all")
	case len(lines) == 1 && lines[0] != 0:
		elements = append(elements, leaf("GPMS", lines[0]))
	}
	return document(append(elements, version())...), nil
}

func (a Announcement) element(form Form) element {
	e := parent("announcement", leaf("TMGI", a.TMGI))
	if a.Cancelled {
		return e
	}
	if a.QCI != 0 {
		e.add(leaf("QCI", a.QCI))
	}
	if a.HasFrequency {
		e.add(leaf("frequency", a.Frequency))
	}
	e.add(areasElement(form, a.Areas))
	if a.GPMS != 0 && form != RootGPMS {
		e.add(leaf("GPMS", a.GPMS))
	}
	if !a.ReportSuspension {
		e.add(leaf("report-suspension", false))
	}
	if a.ROHC {
		e.add(parent("anyExt", parent("mcptt-mbms-rohc")))
	}
	return e
}

func areasElement(form Form, areas []modem.SAI) element {
	e := parent("mbms-service-areas")
	if form != Latest {
		e.Text = fmt.Sprintf("%02X", len(areas)-1)
	}
	for _, area := range areas {
		if code := fmt.Sprintf("%04X", area); form == Latest {
			e.add(leaf("mbms-service-area-id", code))
		} else {
			e.Text += code
		}
	}
	return e
}
