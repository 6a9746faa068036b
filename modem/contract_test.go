package modem_test

// The contract of modem.Driver, checked on every driver against its emulator.

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/emu"
)

// open gives a driver that is closed when the test ends.
func (b *bench) open() modem.Driver {
	b.Helper()
	ctx, cancel := context.WithCancel(b.Context())
	defer cancel() // the driver must outlive it
	d, err := b.tryOpen(ctx)
	b.must(err)
	b.Cleanup(func() { _ = d.Close() })
	return d
}

// receiving gives a driver that watches all bearers and has activated some.
func (b *bench) receiving(tmgis ...modem.TMGI) modem.Driver {
	b.Helper()
	d := b.open()
	b.must(d.Watch(b.Context(), modem.Interest{Bearers: []modem.TMGI{fire, police, offAir}}))
	for _, t := range tmgis {
		b.activate(d, t)
	}
	return d
}

func (b *bench) activate(d modem.Driver, t modem.TMGI) {
	b.Helper()
	b.must(d.Activate(b.Context(), activation(t)))
	awaitEqual(b, modem.Activated{TMGI: t})
	if !b.radio.Receives(t) {
		b.Fatalf("Activated, but the radio does not receive %v", t)
	}
}

// refusal gives the reason why an activation failed, in whichever way it is told.
func (b *bench) refusal(d modem.Driver, t modem.TMGI) error {
	b.Helper()
	if err := d.Activate(b.Context(), activation(t)); err != nil {
		return err
	}
	return b.awaitLost(t)
}

func (b *bench) wantEnd(d modem.Driver, reason error) {
	b.Helper()
	select {
	case <-d.Done():
	case <-time.After(patience):
		b.Fatal("the driver has not ended")
	}
	if d.Err() == nil || (reason != nil && !errors.Is(d.Err(), reason)) {
		b.Errorf("ended with %v, want %v", d.Err(), reason)
	}
	if d.Activate(b.Context(), activation(police)) == nil {
		b.Error("an ended driver accepted an activation")
	}
}

func (b *bench) needs(s modem.Support) {
	if s != modem.Supported {
		b.Skip("this modem interface does not offer it")
	}
}

func TestOpenTellsTheRadiosState(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		info := b.open().Info()
		if info.Driver != b.settings.Driver || info.Device != b.settings.Device || info.Model == "" || info.Capabilities.Activation != modem.Supported {
			b.Errorf("Info: %+v", info)
		}
		cells, coverage, areas := all[modem.CellChanged](b), all[modem.CoverageChanged](b), all[modem.ServiceAreasChanged](b)
		if len(cells) == 0 || cells[len(cells)-1].Cell != b.radio.State().Cell {
			b.Errorf("cell: %+v", cells)
		}
		if len(coverage) == 0 || !slices.Contains([]modem.Coverage{modem.MBMSCoverage, modem.CoverageUnknown}, coverage[len(coverage)-1].Coverage) {
			b.Errorf("coverage: %+v", coverage)
		}
		if offered := info.Capabilities.ServiceAreas == modem.Supported; offered != (len(areas) > 0) || offered && !slices.Equal(areas[0].Serving, []modem.SAI{1}) {
			b.Errorf("service areas are offered: %v, but told: %+v", offered, areas)
		}
	})
}

func TestOpenStopsWhatAnEarlierRunLeftActive(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		killed := b.receiving(fire, police)
		b.unplug() // the modem keeps its state, as when the host program is killed
		b.wantEnd(killed, modem.ErrUnplugged)
		_ = killed.Close()
		b.plug(b.settings.Device)
		b.awaitActive(fire, police)
		d := b.open()
		b.awaitActive()
		b.activate(d, fire)
	})
}

func TestOpenSaysWhyItFails(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		want := func(ctx context.Context, reason error) {
			b.Helper()
			if _, err := b.tryOpen(ctx); !errors.Is(err, reason) {
				b.Fatalf("got %v, want %v", err, reason)
			}
		}
		b.radio.Update(func(s *emu.State) { s.SIMReady = false })
		want(b.Context(), modem.ErrNotReady)
		b.firmware.SetSilent(true)
		want(b.Context(), modem.ErrSilent)
		brief, cancel := context.WithTimeout(b.Context(), poll)
		defer cancel()
		want(brief, context.DeadlineExceeded)
		b.unplug()
		want(b.Context(), modem.ErrUnplugged)
	})
}

func TestActivateAndDeactivate(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		d := b.receiving(fire, police)
		b.activate(d, fire) // asking again is answered again
		b.must(d.Deactivate(b.Context(), fire))
		b.awaitActive(police)
		b.must(d.Deactivate(b.Context(), fire))
		b.must(d.Deactivate(b.Context(), offAir))
		b.activate(d, fire)
		if lost := all[modem.Lost](b); len(lost) > 0 {
			b.Errorf("Deactivate emitted %+v", lost)
		}
	})
}

func TestActivationIsAnsweredWithoutInterest(t *testing.T) {
	onEveryDriver(t, func(b *bench) { b.activate(b.open(), fire) })
}

func TestLastRequestWins(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		d := b.receiving()
		for range 10 {
			b.must(d.Activate(b.Context(), activation(fire)))
			b.must(d.Activate(b.Context(), activation(police)))
			b.must(d.Deactivate(b.Context(), fire))
			b.must(d.Deactivate(b.Context(), police))
		}
		b.skipHeard()
		b.must(d.Activate(b.Context(), activation(police)))
		awaitEqual(b, modem.Activated{TMGI: police})
		b.awaitActive(police)
		if lost := all[modem.Lost](b); len(lost) > 0 {
			b.Errorf("got %+v", lost)
		}
	})
}

func TestTMGIThatIsNotOnAirIsRefused(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		d := b.receiving()
		if err := b.refusal(d, offAir); err == nil || errors.Is(err, modem.ErrLimit) || len(all[modem.Activated](b)) > 0 {
			b.Errorf("cause: %v", err)
		}
		b.radio.Update(func(s *emu.State) { s.OnAir = append(s.OnAir, emu.Service{TMGI: offAir, Area: 1}) })
		await(b, func(e modem.OnAirChanged) bool { return slices.Contains(e.TMGIs, offAir) })
		b.activate(d, offAir)
	})
}

// Some dialects refuse without a reason; their limit has to be configured.
func TestFullModemSaysSoOrDeclaresItsLimit(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		b.radio.Update(func(s *emu.State) { s.MaxActive = 1 })
		b.settings.AT.MaxActive = 1
		d := b.receiving(fire)
		if err := b.refusal(d, police); !errors.Is(err, modem.ErrLimit) && d.Info().Capabilities.MaxActive != 1 {
			b.Errorf("cause: %v", err)
		}
		b.must(d.Deactivate(b.Context(), fire))
		b.activate(d, police)
	})
}

func TestEveryLossIsToldAndNeedsANewActivate(t *testing.T) {
	onEveryDriverWith(t, map[string]func(*emu.State){
		"off the air":  func(s *emu.State) { s.OnAir = s.OnAir[1:] },
		"unicast only": func(s *emu.State) { s.Coverage = modem.UnicastOnly },
		"no service":   func(s *emu.State) { s.Coverage = modem.NoService },
	}, func(b *bench, harm func(*emu.State)) {
		d, good := b.receiving(fire), b.radio.State()
		b.radio.Update(harm)
		if b.awaitLost(fire) == nil {
			b.Error("Lost has no cause")
		}
		b.radio.Update(func(s *emu.State) { *s = good })
		testenv.Eventually(b, "another TMGI to be activated", func() bool {
			_ = d.Activate(b.Context(), activation(police)) // refused until the driver has caught up
			return b.radio.Receives(police)
		})
		b.awaitActive(police)
		b.activate(d, fire)
		if notices := all[modem.Suspension](b); len(notices) > 0 {
			b.Errorf("a loss was told as %+v", notices)
		}
	})
}

func TestCellAndCoverageFollowTheRadio(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		b.must(b.open().Watch(b.Context(), modem.Interest{Location: true}))
		next := modem.Cell{PLMN: police.PLMN, ID: 0xFFFFFFE, TAC: 0xFFFD, HasID: true, HasTAC: true}
		b.radio.Update(func(s *emu.State) { s.Cell = next })
		awaitEqual(b, modem.CellChanged{Cell: next})
		b.radio.Update(func(s *emu.State) { s.Coverage = modem.NoService })
		await(b, func(e modem.CoverageChanged) bool { return e.Coverage == modem.NoService })
		testenv.Eventually(b, "the cell to be gone", func() bool {
			cells := all[modem.CellChanged](b)
			return cells[len(cells)-1].Cell == modem.Cell{}
		})
	})
}

func TestServiceAreasFollowTheRadio(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		b.needs(b.receiving().Info().Capabilities.ServiceAreas)
		for _, sais := range [][]modem.SAI{{7, 65535}, nil, {0}} {
			b.radio.Update(func(s *emu.State) { s.SAIs = sais })
			await(b, func(e modem.ServiceAreasChanged) bool { return slices.Equal(e.Serving, sais) })
		}
	})
}

func TestQualityFollowsTheRadio(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		b.needs(b.receiving(fire).Info().Capabilities.Quality)
		b.radio.Update(func(s *emu.State) { s.SNR[1] = -2.5 })
		await(b, func(e modem.SignalChanged) bool {
			return len(e.Areas) == 1 && e.Areas[0].Area == 1 && e.Areas[0].SNR == -2.5
		})
		b.radio.Update(func(s *emu.State) { s.OnAir[0].Failing = true })
		awaitEqual(b, modem.FailingChanged{TMGIs: []modem.TMGI{fire}})
		b.radio.Update(func(s *emu.State) { s.OnAir[0].Failing = false })
		await(b, func(e modem.FailingChanged) bool { return len(e.TMGIs) == 0 })
	})
}

func TestDeclaredSuspensionNoticeIsPassedOn(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		if offered := b.receiving(fire).Info().Capabilities.SuspensionNotice; offered != modem.Supported {
			b.Errorf("offered: %v", offered)
		}
		for _, state := range []modem.SuspensionState{modem.Suspending, modem.NotSuspending} {
			b.radio.Notify(state, fire)
			awaitEqual(b, modem.Suspension{State: state, TMGIs: []modem.TMGI{fire}, Others: []modem.TMGI{police}})
		}
		b.awaitActive(fire)
	})
}

func TestNothingIsSentWithoutInterest(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		var sent atomic.Int32
		trace := func(_ modem.Protocol, d modem.Direction, _ []byte) {
			if d == modem.ToModem {
				sent.Add(1)
			}
		}
		b.settings.AT.Trace, b.settings.QMI.Trace = trace, trace
		d := b.receiving()
		opening := sent.Load()
		testenv.Eventually(b, "polls", func() bool { return sent.Load() > opening+20 })
		b.must(d.Watch(b.Context(), modem.Interest{}))
		testenv.Eventually(b, "ten poll intervals of quiet", func() bool {
			before := sent.Load()
			time.Sleep(10 * poll)
			return sent.Load() == before
		})
	})
}

func TestCloseGivesEverythingBack(t *testing.T) {
	onEveryDriver(t, func(b *bench) {
		for range 12 { // more than the modem has QMI client ids
			d := b.receiving(fire)
			b.must(d.Close())
			told := len(b.heard())
			b.wantEnd(d, nil)
			b.awaitActive()
			b.radio.Update(func(s *emu.State) { s.Cell.ID++ })
			if len(b.heard()) != told || len(all[modem.Lost](b)) > 0 {
				b.Fatal("events were emitted for Close, or after it")
			}
		}
	})
}

func TestDriverEndsWithItsModem(t *testing.T) {
	type ending struct {
		harm   func(*bench)
		reason error
	}
	onEveryDriverWith(t, map[string]ending{
		"unplug":  {(*bench).unplug, modem.ErrUnplugged},
		"restart": {func(b *bench) { b.firmware.Restart() }, modem.ErrRestarted},
		"silence": {func(b *bench) { b.firmware.SetSilent(true) }, modem.ErrSilent},
	}, func(b *bench, e ending) {
		d := b.receiving(fire)
		e.harm(b)
		b.wantEnd(d, e.reason)
	})
}
