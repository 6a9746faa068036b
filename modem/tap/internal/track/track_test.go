package track_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"mbmsd/modem"
	"mbmsd/modem/tap/internal/mch"
	"mbmsd/modem/tap/internal/rrc"
	"mbmsd/modem/tap/internal/track"
)

// Each scenario's lines are a command and, after "=>", what must come of it.
//
//	mcch 0 1A 2B / 1C   an area at subframe offset 0 with two PMCHs; LCID 1 of the first carries A
//	msi 1 2!            scheduling information, with a notice for LCID 2
//
// A TMGI is explicit, unless a PLMN index follows it. It is shown in lower case if it has no PLMN.
var scenarios = map[string]string{
	"a notice is told once, and so is its revocation": `
		msi 1 2! => scheduling information came before any MCCH
		mcch 0 1A 2B 3C / 1D
		msi 1 2 3
		msi 1 2! 3 => suspending B beside AC
		mcch 0 1A 2B 3C / 1D
		msi 1 2! 3
		msi 1
		msi 1! 2 3! => not-suspending B beside AC; suspending AC beside B
		msi 3! 2 1!
		repeat
		msi 1! 2 3 => not-suspending C beside AB; suspending A beside BC`,
	"the suspension itself, and the return": `
		mcch 0 1A 2B 3C
		msi 1! 2 3 => suspending A beside BC
		msi 2 3 => scheduling information agrees with no PMCH of the MCCH
		mcch 0 1B => suspended A
		msi 1! => suspending B
		mcch 0 => suspended B
		mcch 0 1B
		msi 1! => suspending B`,
	"an update may move the subframes and the channels": `
		mcch 0 1A 2B
		msi 1! 2 => suspending A beside B
		mcch 1 1B 2A
		msi 1 2!
		mcch 2 1B => suspended A`,
	"what disagrees neither gives notice nor revokes": `
		mcch 0 1A 2B
		msi 1! => scheduling information agrees with no PMCH of the MCCH
		msi 1! 3 => scheduling information agrees with no PMCH of the MCCH
		msi 1! 2 => suspending A beside B
		msi 1 2 3 => scheduling information agrees with no PMCH of the MCCH
		msi 1! 2`,
	"one channel with two bearers": `
		mcch 0 1A 1B
		msi 1! => scheduling information agrees with no PMCH of the MCCH`,
	"one bearer with two channels": `
		mcch 0 1A 2A 3B 4B
		msi 1 2! 3 4 => suspending A beside B
		msi 1 2! 3 4`,
	"PMCHs with the same channels": `
		mcch 0 1A / 1B / 1C 2D
		msi 1! => scheduling information fits more than one PMCH
		msi 1! 2 => suspending C beside D`,
	"another area suspends nothing": `
		mcch 0 1A 2B
		msi 1! 2 => suspending A beside B
		mcch 1
		mcch 2 1C 2D
		msi 1 2 => scheduling information fits more than one PMCH
		mcch 0 2B => suspended A`,
	"an area that is no longer heard is forgotten": `
		mcch 0 1A
		msi 1! => suspending A
		wait
		mcch 1 1B => suspended A
		wait
		msi 1! => suspending B`,
	"areas that look alike are told apart by taking turns": `
		mcch 0 1A
		mcch 0 1B
		mcch 0 1A
		msi 1! => scheduling information fits more than one PMCH
		mcch 0 1B
		msi 1! => scheduling information fits more than one PMCH`,
	"index 1 stands for the serving network": `
		mcch 0 1A1 2B1 3C2 4D
		msi 1! 2 3 4 => suspending a beside bD
		msi 1! 2! 3! 4 => suspending b beside aD; notice for service 000043: the bearer's network cannot be told without SIB1`,
	"unless another network has the same service": `
		mcch 0 1A1 2B
		mcch 1 1A2
		msi 1! 2 => notice for service 000041: the bearer's network cannot be told without SIB1
		msi 1 2! => suspending B`,
}

func area(words []string) rrc.Area {
	a := rrc.Area{Subframes: []rrc.Allocation{{Offset: int(words[0][0] - '0')}}, PMCHs: []rrc.PMCH{nil}}
	for _, word := range words[1:] {
		if word == "/" {
			a.PMCHs = append(a.PMCHs, nil)
			continue
		}
		s := rrc.Session{LCID: mch.LCID(word[0] - '0'), TMGI: rrc.TMGI{TMGI: modem.TMGI{Service: uint32(word[1])}}}
		if len(word) > 2 {
			s.TMGI.PLMNIndex = int(word[2] - '0')
		} else {
			s.TMGI.PLMN = modem.PLMN{MCC: 1, MNC: 1, MNCDigits: 2}
		}
		a.PMCHs[len(a.PMCHs)-1] = append(a.PMCHs[len(a.PMCHs)-1], s)
	}
	return a
}

func schedule(words []string) (s mch.Schedule) {
	for _, word := range words {
		lcid := mch.LCID(word[0] - '0')
		s.Entries = append(s.Entries, mch.Entry{LCID: lcid, Stop: mch.NotScheduled})
		if s.Channels.Add(lcid); strings.HasSuffix(word, "!") {
			s.Suspending.Add(lcid)
		}
	}
	return s
}

func letters(tmgis []modem.TMGI) (text string) {
	for _, t := range tmgis {
		if t.PLMN.IsZero() {
			t.Service += 'a' - 'A'
		}
		text += string(rune(t.Service))
	}
	return text
}

func describe(steps []modem.Suspension, err error) string {
	var parts []string
	for _, s := range steps {
		parts = append(parts, strings.TrimSuffix(fmt.Sprintf("%v %s beside %s", s.State, letters(s.TMGIs), letters(s.Others)), " beside "))
	}
	if err != nil {
		parts = append(parts, err.Error())
	}
	return strings.Join(parts, "; ")
}

func TestScenarios(t *testing.T) {
	for name, scenario := range scenarios {
		t.Run(name, func(t *testing.T) {
			var tracker track.Tracker
			var now time.Time
			for line := range strings.SplitSeq(strings.TrimSpace(scenario), "\n") {
				command, want, _ := strings.Cut(line, " => ")
				got := ""
				switch words := strings.Fields(command); words[0] {
				case "mcch":
					got = describe(tracker.Configure(now, area(words[1:])), nil)
				case "msi":
					got = describe(tracker.Schedule(schedule(words[1:])))
				case "repeat":
					tracker.Repeat()
				case "wait":
					now = now.Add(time.Minute)
				}
				if got != want {
					t.Fatalf("%s: got %q", strings.TrimSpace(line), got)
				}
			}
		})
	}
}

func TestOnlyEightAreasAreKept(t *testing.T) {
	var tracker track.Tracker
	for n := range modem.MaxMBSFNAreas + 1 {
		tracker.Configure(time.Time{}, area([]string{fmt.Sprint(n), fmt.Sprintf("%d%c", n, 'A'+n)}))
	}
	_, first := tracker.Schedule(schedule([]string{"0"}))
	if _, second := tracker.Schedule(schedule([]string{"1"})); !errors.Is(first, track.ErrDisagrees) || second != nil {
		t.Errorf("got %v and %v", first, second)
	}
}
