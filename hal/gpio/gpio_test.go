package gpio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

type fakeLine func(what any) error

func (l fakeLine) set(high bool) error { return l(high) }
func (l fakeLine) Close() error        { return l("released") }

func TestPlay(t *testing.T) {
	power, key := Line{Name: "power"}, Line{Chip: "gpio0", Offset: 13}
	steps := []Step{{power, true, 2 * time.Second}, {power, false, time.Second}, {key, true, 0}}
	whole := []string{"0s power true", "2s power false", "3s 13 of gpio0 true", "3s 13 of gpio0 released", "3s power released"}
	for name, c := range map[string]struct {
		deadline time.Duration
		taken    Line
		broken   bool
		want     []string
	}{
		"whole":                         {deadline: time.Hour, want: whole},
		"a failed step stops nothing":   {deadline: time.Hour, broken: true, want: whole},
		"a taken line stops it unbegun": {deadline: time.Hour, taken: key, want: []string{"0s power released"}},
		"cancelled before it has begun": {want: []string{"0s 13 of gpio0 released", "0s power released"}},
		"cancelling still restores power": {deadline: time.Second, want: []string{
			"0s power true", "1s power false", "1s 13 of gpio0 true", "1s 13 of gpio0 released", "1s power released",
		}},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
			defer cancel()
			var got []string
			start := time.Now()
			err := play(ctx, steps, func(l Line) (output, error) {
				if l == c.taken {
					return nil, errors.New("busy")
				}
				return fakeLine(func(what any) error {
					got = append(got, fmt.Sprintf("%v %v %v", time.Since(start), l, what))
					if c.broken {
						return errors.New("broken")
					}
					return nil
				}), nil
			})
			if !slices.Equal(got, c.want) || (err == nil) != (name == "whole") {
				t.Errorf("%s: got %q and %v, want %q", name, got, err, c.want)
			}
		})
	}
}
