package rrc_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/tap/internal/encode"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
)

const configurations = 400

// randomArea is mostly small, and now and then has all the PMCHs or sessions that it can.
func randomArea(r *rand.Rand) (a rrc.Area) {
	for range 1 + r.IntN(rrc.MaxAllocations) {
		s := rrc.Allocation{Period: r.IntN(6), Offset: r.IntN(8), Bitmap: r.IntN(1 << 6)}
		if s.FourFrames = r.IntN(2) == 0; s.FourFrames {
			s.Bitmap = r.IntN(1 << 24)
		}
		a.Subframes = append(a.Subframes, s)
	}
	for range r.IntN(1 + []int{3, 3, 3, 2 * rrc.MaxPMCHs}[r.IntN(4)]) {
		var p rrc.PMCH
		for _, lcid := range r.Perm(rrc.MaxSessions)[:r.IntN(1+[]int{4, 4, 4, rrc.MaxSessions}[r.IntN(4)])] {
			t := rrc.TMGI{TMGI: modem.TMGI{Service: r.Uint32N(1 << 24)}}
			switch r.IntN(3) {
			case 0:
				t.PLMNIndex = 1 + r.IntN(rrc.MaxPLMNs)
			case 1:
				t.PLMN = modem.PLMN{MCC: uint16(r.IntN(1000)), MNC: uint16(r.IntN(100)), MNCDigits: 2}
			default:
				t.PLMN = modem.PLMN{MCC: uint16(r.IntN(1000)), MNC: uint16(r.IntN(1000)), MNCDigits: 3}
			}
			p = append(p, rrc.Session{TMGI: t, LCID: mch.LCID(lcid)})
		}
		a.PMCHs = append(a.PMCHs, p)
	}
	return a
}

func TestWhatIsEncodedIsDecoded(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range configurations {
		want := randomArea(r)
		message := encode.MCCH(want, r)
		if got, err := rrc.Parse(message); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%x: got %v, %v; want %v", message, got, err, want)
		}
		plain := encode.MCCH(want, nil)
		if got, err := rrc.Parse(plain[:r.IntN(len(plain))]); err == nil {
			t.Fatalf("a part of %x gave %v", plain, got)
		}
	}
}

func TestACountingRequestIsNoConfiguration(t *testing.T) {
	if _, err := rrc.Parse([]byte{0x80, 0, 0, 0, 0, 0}); !errors.Is(err, rrc.ErrOtherMessage) {
		t.Error(err)
	}
}

// fields are what tshark prints of a frame, in the order of the wire.
type fields map[string][]string

var fieldNames = []string{
	"lte-rrc.radioframeAllocationPeriod", "lte-rrc.radioframeAllocationOffset", "lte-rrc.subframeAllocation",
	"lte-rrc.plmn_Id_r9", "lte-rrc.plmn_Index_r9", "lte-rrc.MCC_MNC_Digit", "lte-rrc.mnc", "lte-rrc.serviceId_r9",
	"lte-rrc.logicalChannelIdentity_r9", "mac-lte.control.mch_scheduling_info.lcid",
	"mac-lte.control.mch_scheduling_info.stop_mtch", "_ws.malformed",
}

func (f fields) add(name string, value any) { f[name] = append(f[name], fmt.Sprint(value)) }

var choice = map[bool]int{true: 1}

func areaFields(a rrc.Area) fields {
	f := fields{}
	for _, s := range a.Subframes {
		f.add("lte-rrc.radioframeAllocationPeriod", s.Period)
		f.add("lte-rrc.radioframeAllocationOffset", s.Offset)
		f.add("lte-rrc.subframeAllocation", choice[s.FourFrames])
	}
	for _, p := range a.PMCHs {
		f.add("sessions", len(p))
		for _, s := range p {
			f.add("lte-rrc.plmn_Id_r9", choice[s.TMGI.PLMNIndex == 0])
			if s.TMGI.PLMNIndex > 0 {
				f.add("lte-rrc.plmn_Index_r9", s.TMGI.PLMNIndex)
			} else {
				f.add("lte-rrc.mnc", s.TMGI.PLMN.MNCDigits)
			}
			for _, digit := range s.TMGI.PLMN.String() {
				f.add("lte-rrc.MCC_MNC_Digit", string(digit))
			}
			f.add("lte-rrc.serviceId_r9", fmt.Sprintf("%06x", s.TMGI.Service))
			f.add("lte-rrc.logicalChannelIdentity_r9", s.LCID)
		}
	}
	return f
}

func scheduleFields(s mch.Schedule) fields {
	f := fields{}
	for _, e := range s.Entries {
		f.add("mac-lte.control.mch_scheduling_info.lcid", fmt.Sprintf("0x%02x", e.LCID))
		f.add("mac-lte.control.mch_scheduling_info.stop_mtch", e.Stop)
	}
	return f
}

// tsharkFields has tshark read a capture through every layer: UDP, MAC-LTE, RLC and RRC.
func tsharkFields(t *testing.T, capture []byte) (frames []fields) {
	path := filepath.Join(t.TempDir(), "mac.pcap")
	if err := os.WriteFile(path, capture, 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{
		"-r", path, "-T", "fields", "--enable-heuristic", "mac_lte_udp", "-o", `uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""`,
		"-o", "mac-lte.attempt_to_dissect_mcch:TRUE", "-o", "rlc-lte.call_rrc_for_mcch:TRUE",
	}
	names := append([]string{"lte-rrc.mbms_SessionInfoList_r9", "lte-rrc.mbms_SessionInfoList_r12"}, fieldNames...)
	for _, name := range names {
		args = append(args, "-e", name)
	}
	tshark := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), args...)
	tshark.Stderr = t.Output()
	out, err := tshark.Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		f := fields{}
		for i, column := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			name := names[i]
			if strings.Contains(name, "SessionInfoList") {
				name = "sessions"
			}
			if column != "" {
				f[name] = append(f[name], strings.Split(column, ",")...)
			}
		}
		frames = append(frames, f)
	}
	return frames
}

func TestTsharkReadsTheSameValues(t *testing.T) {
	t.Parallel()
	r, capture, number := rand.New(rand.NewPCG(2, 2)), encode.CaptureHeader(), uint8(0)
	var ours []fields
	add := func(pdu []byte, f fields, err error) {
		if err != nil {
			t.Fatal(err)
		}
		capture, ours = append(capture, encode.Record(pdu)...), append(ours, f)
	}
	for range configurations {
		message := encode.MCCH(randomArea(r), r)
		area, err := rrc.Parse(message)
		add(encode.PDU(mch.MCCH, encode.RLC(message, len(message), &number)[0]), areaFields(area), err)

		var entries []mch.Entry
		for _, lcid := range r.Perm(rrc.MaxSessions)[:1+r.IntN(rrc.MaxSessions)] {
			entries = append(entries, mch.Entry{LCID: mch.LCID(lcid), Stop: min(uint16(r.IntN(2300)), mch.NotScheduled)})
		}
		b := encode.PDU(mch.Scheduling, encode.Schedule(entries))
		pdu, errPDU := mch.ParsePDU(b)
		schedule, err := mch.ParseSchedule(pdu.Scheduling)
		add(b, scheduleFields(schedule), errors.Join(errPDU, err))
	}
	theirs := tsharkFields(t, capture)
	if len(theirs) != len(ours) {
		t.Fatalf("tshark read %d frames of %d", len(theirs), len(ours))
	}
	for i := range ours {
		if !reflect.DeepEqual(theirs[i], ours[i]) {
			t.Fatalf("frame %d:\ntshark %v\nours   %v", i+1, theirs[i], ours[i])
		}
	}
}

func FuzzParse(f *testing.F) {
	for r, n := rand.New(rand.NewPCG(3, 3)), 0; n < 8; n++ {
		f.Add(encode.MCCH(randomArea(r), r))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		area, _ := rrc.Parse(message)
		for _, p := range area.PMCHs {
			for _, s := range p {
				if tmgi, err := modem.TMGIFromBytes(s.TMGI.Bytes()); err != nil || tmgi != s.TMGI.TMGI || s.LCID > mch.MaxMTCH {
					t.Fatalf("got %+v", s)
				}
			}
		}
	})
}
