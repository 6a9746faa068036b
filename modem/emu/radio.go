// Package emu holds what all emulated modems share: the radio that they stand
// in, and the pseudo-terminal that a driver reaches them through.
package emu

import (
	"errors"
	"maps"
	"slices"
	"sync"

	"mbmsd/modem"
)

// Why the radio refuses or drops a TMGI.
var (
	ErrNoService  = errors.New("no LTE service")
	ErrNoCoverage = errors.New("no MBMS coverage")
	ErrNotOnAir   = errors.New("TMGI is not in the MCCH")
)

// Service is a bearer that the cell broadcasts.
type Service struct {
	TMGI    modem.TMGI
	Area    modem.MBSFNArea
	MCH     uint8
	Failing bool // on air, but not decodable
}

// State is the world as an emulated modem finds it.
type State struct {
	SIMReady  bool
	Coverage  modem.Coverage
	Cell      modem.Cell
	Frequency modem.EARFCN
	SAIs      []modem.SAI
	SNR       map[modem.MBSFNArea]float32 // its keys are the cell's MBSFN areas
	OnAir     []Service
	MaxActive int
}

// Areas lists the cell's MBSFN areas in order.
func (s State) Areas() []modem.MBSFNArea { return slices.Sorted(maps.Keys(s.SNR)) }

// Service finds a TMGI among those on air.
func (s State) Service(t modem.TMGI) (Service, bool) {
	i := slices.IndexFunc(s.OnAir, func(v Service) bool { return v.TMGI == t })
	if i < 0 {
		return Service{}, false
	}
	return s.OnAir[i], true
}

func (s State) clone() State {
	s.SAIs, s.SNR, s.OnAir = slices.Clone(s.SAIs), maps.Clone(s.SNR), slices.Clone(s.OnAir)
	return s
}

func (s State) refusal(t modem.TMGI) error {
	if !s.SIMReady || s.Coverage == modem.NoService {
		return ErrNoService
	}
	if s.Coverage != modem.MBMSCoverage {
		return ErrNoCoverage
	}
	if _, onAir := s.Service(t); !onAir {
		return ErrNotOnAir
	}
	return nil
}

// Change is one step of the world, for an emulator to pass on in its own dialect.
type Change struct {
	Before, After State
	Dropped       map[modem.TMGI]error // active TMGIs that this step ended, and why
	Notice        *Notice
}

// Notice is a suspension notice broadcast on one MCH.
type Notice struct {
	MCH uint8
	modem.Suspension
}

// Radio is a cell and the receiver's hold on it. It is safe for concurrent use.
type Radio struct {
	changing sync.Mutex // held across a change and its delivery, to keep their order

	mu       sync.Mutex
	state    State
	active   map[modem.TMGI]bool
	watchers map[*func(Change)]bool
}

// NewRadio gives a good cell of the test network 001-01, in service area 1 and
// MBSFN area 1, that broadcasts the given TMGIs on one MCH.
func NewRadio(onAir ...modem.TMGI) *Radio {
	state := State{
		SIMReady: true, Coverage: modem.MBMSCoverage, Frequency: 6300, MaxActive: 8,
		Cell: modem.Cell{PLMN: modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}, ID: 0x101, TAC: 1, HasID: true, HasTAC: true},
		SAIs: []modem.SAI{1}, SNR: map[modem.MBSFNArea]float32{1: 18},
	}
	for _, t := range onAir {
		state.OnAir = append(state.OnAir, Service{TMGI: t, Area: 1})
	}
	return &Radio{state: state, active: map[modem.TMGI]bool{}, watchers: map[*func(Change)]bool{}}
}

// State gives a copy of the world.
func (r *Radio) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state.clone()
}

// Update edits the world, drops the TMGIs that can no longer be received, and
// tells the watchers.
func (r *Radio) Update(edit func(*State)) { r.change(edit, nil) }

// Notify broadcasts a suspension notice for the TMGIs that are on air, one per
// MCH. It suspends nothing: take the TMGIs off the air for that.
func (r *Radio) Notify(state modem.SuspensionState, tmgis ...modem.TMGI) {
	notices := map[uint8]*Notice{}
	for _, s := range r.State().OnAir {
		if notices[s.MCH] == nil {
			notices[s.MCH] = &Notice{MCH: s.MCH, Suspension: modem.Suspension{State: state}}
		}
		if n := notices[s.MCH]; slices.Contains(tmgis, s.TMGI) {
			n.TMGIs = append(n.TMGIs, s.TMGI)
		} else {
			n.Others = append(n.Others, s.TMGI)
		}
	}
	for _, mch := range slices.Sorted(maps.Keys(notices)) {
		if len(notices[mch].TMGIs) > 0 {
			r.change(func(*State) {}, notices[mch])
		}
	}
}

func (r *Radio) change(edit func(*State), notice *Notice) {
	r.changing.Lock()
	defer r.changing.Unlock()

	r.mu.Lock()
	change := Change{Before: r.state.clone(), Dropped: map[modem.TMGI]error{}, Notice: notice}
	edit(&r.state)
	change.After = r.state.clone()
	for t := range r.active {
		if err := r.state.refusal(t); err != nil {
			change.Dropped[t] = err
			delete(r.active, t)
		}
	}
	watchers := slices.Collect(maps.Keys(r.watchers))
	r.mu.Unlock()

	for _, watch := range watchers {
		(*watch)(change)
	}
}

// Watch calls f after each change, until stop is called. f may use any method
// but Update and Notify.
func (r *Radio) Watch(f func(Change)) (stop func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers[&f] = true
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.watchers, &f)
	}
}

// Activate starts reception, or gives one of this package's errors or modem.ErrLimit.
func (r *Radio) Activate(t modem.TMGI) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.state.refusal(t); err != nil {
		return err
	}
	if !r.active[t] && len(r.active) >= r.state.MaxActive {
		return modem.ErrLimit
	}
	r.active[t] = true
	return nil
}

// Deactivate ends reception of the given TMGIs.
func (r *Radio) Deactivate(tmgis ...modem.TMGI) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range tmgis {
		delete(r.active, t)
	}
}

// Active lists the TMGIs being received, in order.
func (r *Radio) Active() []modem.TMGI {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Keys(r.active), modem.TMGI.Compare)
}

// Receives reports whether a packet sent on a bearer would reach the host.
func (r *Radio) Receives(t modem.TMGI) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, _ := r.state.Service(t)
	return r.active[t] && !s.Failing
}
