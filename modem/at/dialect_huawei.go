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

const askHuaweiStatus = `AT^MBMSCMD="MODEM_STATUS"`

func init() {
	register(dialectKind{
		name: "at-huawei", probes: []string{askHuaweiStatus, "AT^MBMSCMD?"}, replyName: "^MBMSCMD",
		attach: func(d *driver) dialect {
			h := &huawei{driver: d, areas: map[modem.TMGI]modem.MBSFNArea{}}
			h.list = serviceList{driver: d, command: "AT^MBMSCMD?", parse: parseHuaweiService, then: h.checkList}
			return h
		},
	})
}

// huawei speaks HiSilicon's ^MBMSCMD. It tells of no single TMGI, so loss is
// derived from the list and the coverage.
type huawei struct {
	*driver
	list          serviceList
	areas         map[modem.TMGI]modem.MBSFNArea // where each TMGI was started
	tellsCoverage bool
}

func (h *huawei) enable(ctx context.Context) error {
	if err := h.switchOn(ctx, `AT^MBMSCMD="MBMS_SERVICE_ENABLER",1`, nil); err != nil {
		return err
	}
	h.try(ctx, `AT^MBMSCMD="DEACTIVATE_ALL"`, "AT^MBMSEV=1")
	return nil
}

func (h *huawei) disable(ctx context.Context) {
	h.try(ctx, "AT^MBMSEV=0", `AT^MBMSCMD="MBMS_SERVICE_ENABLER",0`)
}

func (h *huawei) polls() []poll {
	return []poll{h.query(askHuaweiStatus, h.readStatus), h.list.poll}
}

func (h *huawei) readStatus(reply wire.Reply) {
	if line, _ := reply.Last("^MBMSCMD"); line.Values == "0" || line.Values == "1" {
		h.tracker.witness("MBMS_SERVICE_ENABLER", line.Values == "1")
	}
}

// parseHuaweiService reads ^MBMSCMD: <area id>,<tmgi>[,<sid>].
func parseHuaweiService(line wire.Line) (service, error) {
	f := line.Fields()
	if line.Name != "^MBMSCMD" || f.Left() == 0 {
		return service{}, nil
	}
	s := service{area: modem.MBSFNArea(f.Number(math.MaxUint8)), tmgi: decimalTMGI.read(f)}
	return s, f.Err()
}

func (h *huawei) checkList() {
	h.tracker.loseActive(errors.New("it has moved to another MBSFN area"), func(b *bearer) bool {
		return !slices.Contains(h.list.services, service{tmgi: b.TMGI, area: h.areas[b.TMGI]})
	})
	if !h.tellsCoverage {
		h.list.inferCoverage()
	}
}

// start reads the list first: it gives the mandatory area, and is the only
// evidence that there is something to receive.
func (h *huawei) start(ctx context.Context, a modem.Activation) error {
	text, err := decimalTMGI.format(a.TMGI)
	if err != nil {
		return err
	}
	h.list.poll(ctx)
	var area modem.MBSFNArea
	h.update(func(t *tracker) {
		switch s, onAir := h.list.find(a.TMGI); {
		case t.outOfCoverage():
			err = errNoCoverage
		case !onAir:
			err = errOffAir
		default:
			area, h.areas[a.TMGI] = s.area, s.area
		}
	})
	if err != nil {
		return err
	}
	return h.startAndConfirm(ctx, a.TMGI, fmt.Sprintf(`AT^MBMSCMD="ACTIVATE",%d,"%s"`, area, text))
}

func (h *huawei) stop(ctx context.Context, tmgi modem.TMGI) error {
	var area modem.MBSFNArea
	var started bool
	h.update(func(*tracker) {
		area, started = h.areas[tmgi]
		delete(h.areas, tmgi)
	})
	if !started {
		return nil
	}
	text, _ := decimalTMGI.format(tmgi) // start has checked it
	return h.send(ctx, fmt.Sprintf(`AT^MBMSCMD="DEACTIVATE",%d,"%s"`, area, text))
}

func (h *huawei) observe(line wire.Line) error {
	if line.Name != "^MBMSEV" {
		return nil
	}
	const servicesChanged, lastReserved = 0, 99
	f := line.Fields()
	event := f.Number(lastReserved)
	if f.Err() != nil {
		return f.Err()
	}
	if coverage, ok := eventCoverage(event); ok {
		h.tellsCoverage = true
		h.tracker.stale = h.tracker.stale || coverage != h.tracker.reported.Coverage
		h.tracker.setCoverage(coverage)
	} else if event == servicesChanged {
		h.tracker.stale = true
	}
	return nil
}
