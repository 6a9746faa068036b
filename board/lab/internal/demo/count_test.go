package demo

import (
	"fmt"
	"strings"
	"testing"

	"mbmsd/board/lab/internal/voice"
)

func TestVerdict(t *testing.T) {
	for want, c := range map[string]struct {
		lossless                              bool
		broadcastOnly, lost, doubled, strange int
	}{
		"<nil>":                  {broadcastOnly: 9, lost: 3},
		"lost in the phase":      {lossless: true, broadcastOnly: 9, lost: 1},
		"not heard by broadcast": {broadcastOnly: 3, lost: 3},
		"2 packets were doubled": {broadcastOnly: 9, doubled: 2},
		"arrived altered":        {broadcastOnly: 9, strange: 1},
	} {
		only := count{phase{lossless: c.lossless}, voice.Tally{Sent: 20, Heard: 20 - c.lost, Lost: c.lost, Doubled: c.doubled}, c.broadcastOnly}
		if got := fmt.Sprint(judge([]count{only}, only, c.strange)); !strings.Contains(got, want) {
			t.Errorf("%+v: got %s, want %s", c, got, want)
		}
	}
}
