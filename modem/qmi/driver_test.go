package qmi_test

import (
	"testing"

	"mbmsd/modem"
	"mbmsd/modem/emu"
	"mbmsd/modem/qmi/qmiemu"
)

func TestSmoke(t *testing.T) {
	r := newRig(t, qmiemu.Options{}).open()
	r.watch(fire)
	r.activate(fire)
	r.expect(modem.SignalChanged{Areas: []modem.AreaSignal{{Area: 1, SNR: 18, TMGIs: []modem.TMGI{fire}}}})
	r.radio.Update(func(s *emu.State) { s.OnAir = nil })
	r.expectLost(fire)
	r.must(r.driver.Close())
	r.expectClients()
	t.Logf("%+v %+v", r.driver.Info(), r.history())
}
