// Package gpio plays timed sequences on output lines, through the GPIO
// character device. It has not been run on hardware.
package gpio

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/warthog618/go-gpiocdev"
)

// Line is a GPIO line, given by its name or else by chip and offset.
type Line struct {
	Name   string // as gpioinfo shows it
	Chip   string // a label, which outlasts renumbering, or a name such as gpiochip0
	Offset int
}

func (l Line) String() string {
	if l.Name != "" {
		return l.Name
	}
	return fmt.Sprintf("%d of %s", l.Offset, l.Chip)
}

// Step sets a line's electrical level, then waits.
type Step struct {
	Line Line
	High bool
	Hold time.Duration
}

// Play performs the steps in order and then releases their lines.
//
// It claims every line before it drives any, and once begun it sets every
// level: when ctx ends only the waits are left out. So a sequence that cuts
// the power does not leave it cut.
func Play(ctx context.Context, steps []Step) error { return play(ctx, steps, claim) }

// output is a claimed line, left as it was until the first set.
type output interface {
	set(high bool) error
	Close() error
}

func play(ctx context.Context, steps []Step, claim func(Line) (output, error)) error {
	outputs := map[Line]output{}
	for _, step := range steps {
		if outputs[step.Line] == nil {
			out, err := claim(step.Line)
			if err != nil {
				return fmt.Errorf("claim GPIO line %s: %w", step.Line, err)
			}
			defer out.Close()
			outputs[step.Line] = out
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	var failures error
	for _, step := range steps {
		if err := outputs[step.Line].set(step.High); err != nil {
			failures = errors.Join(failures, fmt.Errorf("set GPIO line %s: %w", step.Line, err))
		}
		select {
		case <-time.After(step.Hold):
		case <-ctx.Done():
		}
	}
	return errors.Join(failures, ctx.Err())
}

type kernelLine struct{ *gpiocdev.Line }

func (l kernelLine) set(high bool) error {
	if high {
		return l.Reconfigure(gpiocdev.AsOutput(1))
	}
	return l.Reconfigure(gpiocdev.AsOutput(0))
}

func claim(l Line) (output, error) {
	chip, offset, err := locate(l)
	if err != nil {
		return nil, err
	}
	line, err := gpiocdev.RequestLine(chip, offset, gpiocdev.AsIs, gpiocdev.WithConsumer("mbmsd"))
	return kernelLine{line}, err
}

func locate(l Line) (chipName string, offset int, err error) {
	reason := errors.New("no GPIO chip has it")
	for _, name := range gpiocdev.Chips() {
		chip, err := gpiocdev.NewChip(name)
		if err != nil {
			reason = err // most likely the permission that the user has to grant
			continue
		}
		offset, found := l.Offset, l.Chip == chip.Name || l.Chip == chip.Label
		if l.Name != "" {
			offset, err = chip.FindLine(l.Name)
			found = err == nil
		}
		_ = chip.Close()
		if found {
			return name, offset, nil
		}
	}
	return "", 0, reason
}
