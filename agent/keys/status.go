package keys

import (
	"fmt"
	"time"
)

const (
	// ExpiryWarning is how long before the keys run out Status warns. For short
	// key periods it is a quarter of one instead.
	ExpiryWarning = 7 * 24 * time.Hour

	// firstPlausibleYear is the earliest that a clock which was set can read.
	firstPlausibleYear = 2025
)

// Status says whether a Ring can open a message made now.
type Status struct {
	KeySets int
	// ValidUntil ends the unbroken run of key periods that holds the present,
	// or else the next run, or else the last. It respects the certificate's end.
	ValidUntil time.Time
	Usable     bool
	Reason     string   // why it is not usable
	Warnings   []string // what an operator should act on, Reason included
}

// Status is cheap, and does not wait for other methods.
func (r *Ring) Status(now time.Time) Status {
	p := r.provision.Load()
	from, until := p.coverage(now)
	s := Status{KeySets: len(p.sets), ValidUntil: until}
	if err := checkClock(now); err != nil && p.MaxClockSkew == 0 {
		s.Usable, s.Warnings = true, []string{"cannot tell when the keys run out: " + err.Error()}
		return s
	}
	if err := p.checkUsable(now, from, until); err != nil {
		s.Reason = err.Error()
		s.Warnings = []string{"new protected announcements are refused: " + s.Reason}
		return s
	}
	s.Usable = true
	if until.Sub(now) <= min(ExpiryWarning, time.Duration(p.home.Period)*time.Second/4) {
		s.Warnings = []string{fmt.Sprintf("the keys run out on %s; provision new ones and reload", formatTime(until))}
	}
	return s
}

// coverage gives the run of key periods that Status.ValidUntil describes.
func (p *provision) coverage(now time.Time) (from, until time.Time) {
	for _, set := range p.sets {
		if start := p.home.Start(set.period); start.After(until) {
			if until.After(now) {
				break
			}
			from = start
		}
		until = p.home.Start(set.period + 1)
	}
	if end := p.home.ValidTo; !end.IsZero() && end.Before(until) {
		until = end
	}
	return from, until
}

func (p *provision) checkUsable(now, from, until time.Time) error {
	if err := checkClock(now); err != nil {
		return err
	}
	if err := p.home.checkValid(now); err != nil {
		return err
	}
	switch {
	case now.Before(from):
		return fmt.Errorf("there is no key set for the time before %s", formatTime(from))
	case !now.Before(until):
		return fmt.Errorf("the keys ran out on %s", formatTime(until))
	}
	return nil
}

func checkClock(now time.Time) error {
	if now.Year() < firstPlausibleYear {
		return fmt.Errorf("%w (it reads %s)", ErrClockNotSet, formatTime(now))
	}
	return nil
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }
