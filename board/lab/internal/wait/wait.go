// Package wait lets the lab's steps wait on conditions, so that a busy machine
// only makes them slower.
package wait

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Limit is how long Until waits. It outlasts a SIP transaction.
const Limit = 45 * time.Second

const poll = 2 * time.Millisecond

// Sleep waits for a time, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Until waits for a condition. what completes the words "wait for".
func Until(ctx context.Context, what string, holds func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, Limit, errors.New("gave up after "+Limit.String()))
	defer cancel()
	for !holds() {
		if err := Sleep(ctx, poll); err != nil {
			return fmt.Errorf("wait for %s: %w", what, err)
		}
	}
	return nil
}
