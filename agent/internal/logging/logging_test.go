package logging

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestJournalLinesCarryAPriorityAndStayText(t *testing.T) {
	var out strings.Builder
	log := New(&out, true)
	log.With("part", "sip").Warn("refused", "cause", errors.New("a\n<0>b\x1b[2J"))
	log.Debug("hidden")
	log.Error("long", "text", strings.Repeat("x", 2*maxValue))
	log.Close()
	want := `<4>msg=refused part=sip cause="a\n<0>b\x1b[2J"` + "\n<3>msg=long text=" + strings.Repeat("x", maxValue) + "...\n"
	if out.String() != want {
		t.Errorf("got %q", out.String())
	}
}

func TestAFloodIsCountedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := New(&out, true)
		for range burst + 1000 {
			log.Info("flood")
		}
		log.Info("other")
		time.Sleep(time.Second)
		log.Info("flood")
		log.Close()
		if want := strings.Repeat("<6>msg=flood\n", burst) + "<6>msg=other\n<6>msg=flood suppressed=1000\n"; out.String() != want {
			t.Errorf("got %q", out.String())
		}
	})
}

func TestAStuckReaderBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		log := New(writer, false)
		for i := range 4 * maxQueued {
			log.Info(fmt.Sprint(i))
		}
		if len(log.lines) < maxQueued-1 || len(log.budgets) > maxMessages+1 {
			t.Errorf("%d lines queued, %d budgets", len(log.lines), len(log.budgets))
		}
		log.Close()
		reader.Close()
	})
}
