package tap

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/tap/internal/diag"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
	"mbmsd/modem/tap/internal/track"
)

// maxUnknownVersions bounds the names that Status keeps.
const maxUnknownVersions = 16

// decoder takes what either feed finds up the layers to the tracker, and counts it.
type decoder struct {
	tell    func(modem.Suspension)
	matched func() // called for each count of Status.Matched

	mu      sync.Mutex
	status  Status
	logs    diag.Reader
	rlc     mch.Reassembler
	tracker track.Tracker
}

func newDecoder(tell func(modem.Suspension)) *decoder {
	return &decoder{tell: tell, matched: func() {}, status: Status{Reason: "not opened yet"}}
}

func (d *decoder) withStatus(use func(*Status)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	use(&d.status)
}

func (d *decoder) repeat() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tracker.Repeat()
}

func (d *decoder) forget() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tracker = track.Tracker{}
}

// takePDU takes a capture's MAC PDU, or the reason why there is none. An earlier
// one teaches the MCCH, and gives no notice.
func (d *decoder) takePDU(b []byte, err error, earlier bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dropped(err) {
		return
	}
	pdu, err := mch.ParsePDU(b)
	if d.dropped(err) {
		return
	}
	before := d.status.MCCH + d.status.Scheduling
	// The MCCH comes first: scheduling information beside a new one already follows it.
	if pdu.MCCH != nil {
		sdus, err := d.rlc.Take(pdu.MCCH)
		d.dropped(err)
		for _, sdu := range slices.DeleteFunc(sdus, isIP) {
			d.configure(sdu)
		}
	}
	d.schedule(pdu.Scheduling, earlier)
	if earlier {
		d.status.Earlier += d.status.MCCH + d.status.Scheduling - before
	}
}

// isIP tells user data from the MCCH, whose LCID an MTCH may have on another MCH.
func isIP(b []byte) bool {
	const headerV4, headerV6 = 20, 40
	return len(b) >= headerV4 && b[0]>>4 == 4 && int(binary.BigEndian.Uint16(b[2:])) == len(b) ||
		len(b) >= headerV6 && b[0]>>4 == 6 && int(binary.BigEndian.Uint16(b[4:])) == len(b)-headerV6
}

// takeLog takes a diagnostic port's packet, or the reason why there is none.
func (d *decoder) takeLog(packet []byte, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dropped(err) {
		return
	}
	content, err := d.logs.Read(packet)
	if unknown, is := errors.AsType[diag.VersionError](err); is {
		d.status.Unknown++
		if names := &d.status.UnknownVersions; len(*names) < maxUnknownVersions && !slices.Contains(*names, unknown.Name()) {
			*names = append(*names, unknown.Name())
		}
	}
	if d.dropped(err) {
		return
	}
	if content.MCCH != nil {
		d.configure(content.MCCH)
	}
	for _, block := range content.Blocks {
		if pdu, err := mch.ParseWithoutSDUs(block); !d.dropped(err) {
			d.schedule(pdu.Scheduling, false)
		}
	}
}

func (d *decoder) configure(message []byte) {
	area, err := rrc.Parse(message)
	if errors.Is(err, rrc.ErrOtherMessage) || d.dropped(err) {
		return
	}
	d.status.MCCH++
	d.pass(d.tracker.Configure(time.Now(), area))
}

func (d *decoder) schedule(element []byte, earlier bool) {
	if element == nil {
		return
	}
	schedule, err := mch.ParseSchedule(element)
	if d.dropped(err) {
		return
	}
	if d.status.Scheduling++; earlier || len(schedule.Entries) == 0 {
		return
	}
	steps, err := d.tracker.Schedule(schedule)
	d.pass(steps)
	if !errors.Is(err, track.ErrNoMCCH) && !d.dropped(err) { // no fault: the MCCH is repeated less often
		d.status.Matched++
		d.matched()
	}
}

func (d *decoder) pass(steps []modem.Suspension) {
	for _, step := range steps {
		if step.State == modem.Suspending {
			d.status.Notices++
		}
		d.tell(step)
	}
}

// dropped counts err, and reports whether there is one.
func (d *decoder) dropped(err error) bool {
	if err != nil {
		d.status.Dropped++
		d.status.LastDrop = err.Error()
	}
	return err != nil
}
