package qmi

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"mbmsd/modem"
	"mbmsd/modem/qmi/internal/qmux"
)

// SuspensionIndication describes an indication by which a firmware passes on
// the network's suspension notice (TS 24.379 14.3.3.1). No such message is
// publicly known: this is mbmsd's own way to be told of a vendor's.
type SuspensionIndication struct {
	Service uint8
	Message uint16
	// StateTLV holds an integer of 1, 2 or 4 bytes. If it is 0, every
	// indication means "suspending".
	StateTLV            uint8
	Suspending, Revoked uint32 // the state's values
	// TMGIsTLV lists the bearers concerned, and OthersTLV, unless it is 0, the
	// rest of their MCH.
	TMGIsTLV, OthersTLV uint8
	Layout              ListLayout
}

// ListLayout says how a TLV holds TMGIs: after a one-byte count or packed to its
// end, and in entries of 6 bytes (TS 24.008 10.5.6.13) or of 8, with a session id.
type ListLayout string

// The values of ListLayout. The zero value means Counted8, as in QMI's own lists.
const (
	Counted8 ListLayout = "counted8"
	Counted6 ListLayout = "counted6"
	Packed8  ListLayout = "packed8"
	Packed6  ListLayout = "packed6"
)

// entrySize gives 0 for an unknown layout.
func (l ListLayout) entrySize() int {
	return map[ListLayout]int{Counted8: 8, Counted6: 6, Packed8: 8, Packed6: 6}[cmp.Or(l, Counted8)]
}

func (l ListLayout) read(r *qmux.Reader) ([]modem.TMGI, error) {
	size := l.entrySize()
	count := r.Len() / size
	if l != Packed6 && l != Packed8 {
		count = int(r.U8())
	}
	if !r.OK() || r.Len() != count*size || count > math.MaxUint8 {
		return nil, fmt.Errorf("a TMGI list is missing or not laid out as %s", cmp.Or(l, Counted8))
	}
	var tmgis []modem.TMGI
	for range count {
		t, err := modem.TMGIFromBytes(r.Bytes(size)[:6])
		if err != nil {
			return nil, err
		}
		tmgis = append(tmgis, t)
	}
	return tmgis, nil
}

func (s *SuspensionIndication) id() qmux.ID { return qmux.NewID(qmux.Service(s.Service), s.Message) }

func (s *SuspensionIndication) validate() error {
	switch {
	case s.id().Service() == qmux.CTL:
		return errors.New("service 0 is CTL; want the service that sends it, such as 1 (WDS) or 3 (NAS)")
	case handlerOf(s.id()) != nil:
		return fmt.Errorf("%v already has another meaning", s.id())
	case s.TMGIsTLV == 0:
		return errors.New("the TLV that holds the TMGIs is required")
	case s.TMGIsTLV == s.StateTLV || s.TMGIsTLV == s.OthersTLV || (s.StateTLV != 0 && s.StateTLV == s.OthersTLV):
		return errors.New("the state, the TMGIs and the others each need their own TLV")
	case s.StateTLV != 0 && s.Suspending == s.Revoked:
		return fmt.Errorf("the value %d cannot mean both suspending and revoked", s.Revoked)
	case s.Layout.entrySize() == 0:
		return fmt.Errorf("layout %q: want counted8, counted6, packed8 or packed6", s.Layout)
	}
	return nil
}

func (s *SuspensionIndication) read(tlvs qmux.TLVs) (notice modem.Suspension, err error) {
	if notice.State, err = s.readState(tlvs); err != nil {
		return notice, err
	}
	if notice.TMGIs, err = s.Layout.read(tlvs.Read(s.TMGIsTLV)); err != nil {
		return notice, err
	}
	if len(notice.TMGIs) == 0 {
		return notice, errors.New("the notice names no TMGI")
	}
	if s.OthersTLV != 0 && tlvs.Has(s.OthersTLV) {
		notice.Others, err = s.Layout.read(tlvs.Read(s.OthersTLV))
	}
	return notice, err
}

func (s *SuspensionIndication) readState(tlvs qmux.TLVs) (modem.SuspensionState, error) {
	if s.StateTLV == 0 {
		return modem.Suspending, nil
	}
	var state uint32
	switch r := tlvs.Read(s.StateTLV); r.Len() {
	case 1:
		state = uint32(r.U8())
	case 2:
		state = uint32(r.U16())
	case 4:
		state = r.U32()
	default:
		return 0, fmt.Errorf("state of %d bytes: want 1, 2 or 4", r.Len())
	}
	switch state {
	case s.Suspending:
		return modem.Suspending, nil
	case s.Revoked:
		return modem.NotSuspending, nil
	}
	return 0, fmt.Errorf("state %d is not declared", state)
}
