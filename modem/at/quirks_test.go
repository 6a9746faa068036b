package at_test

import (
	"testing"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/at/atemu"
	"mbmsd/modem/emu"
)

// A bearer's whole life must look the same whatever the modem's manners.
func TestBearerLifeUnderEachFault(t *testing.T) {
	faults := map[string]atemu.Fault{
		"none": 0, "sticky echo": atemu.StickyEcho, "URC in reply": atemu.URCInReply, "outcome before OK": atemu.OutcomeFirst,
		"odd CEREG": atemu.OddCEREG, "NULs": atemu.NULs, "missing CR": atemu.MissingCR, "odd finals": atemu.OddFinals,
		"numeric finals": atemu.NumericFinals, "banners": atemu.Banners, "URCs on another port": atemu.NoURCs,
		"many at once": atemu.StickyEcho | atemu.URCInReply | atemu.OutcomeFirst | atemu.OddCEREG | atemu.NULs |
			atemu.MissingCR | atemu.OddFinals | atemu.Banners,
	}
	eachDialect(t, func(t *testing.T, dialect string) {
		for name, fault := range faults {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				liveThroughBearer(newRig(t, dialect, fault).open())
			})
		}
	})
}

func liveThroughBearer(r *rig) {
	if info := r.driver.Info(); info.Manufacturer != "mbmsd" || info.Model != "emulated "+info.Driver || info.Revision != "1.0" {
		r.t.Errorf("identity: %+v", info)
	}
	r.expect(modem.CellChanged{Cell: theCell})
	r.expect(modem.OnAirChanged{TMGIs: []modem.TMGI{police, fire}})
	r.watch().activate(fire).activate(police).expectReceiving(police, fire)

	r.takeOffAir(police)
	r.expectLost(police)
	r.expect(modem.OnAirChanged{TMGIs: []modem.TMGI{fire}})

	moved := modem.Cell{PLMN: police.PLMN, ID: 0xABCDEF1, TAC: 0x1F00, HasID: true, HasTAC: true}
	r.radio.Update(func(s *emu.State) { s.Cell = moved })
	r.expect(modem.CellChanged{Cell: moved})

	r.radio.Update(func(s *emu.State) { s.Coverage = modem.NoService })
	r.expectLost(fire)
	r.expect(modem.CoverageChanged{Coverage: modem.NoService})
	r.expect(modem.CellChanged{})

	r.radio.Update(func(s *emu.State) { s.Coverage = modem.MBMSCoverage })
	r.expect(modem.CellChanged{Cell: moved})
	r.activate(fire)
	r.must(r.driver.Deactivate(r.t.Context(), fire))
	r.expectReceiving()
	r.expectNone(is[modem.Malformed])
	r.expectNone(is[modem.Lost])
}

func TestCommandGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "at-mediatek", atemu.NeedsGap)
	r.config.CommandGap = 25 * time.Millisecond
	r.open().activate(fire)
}
