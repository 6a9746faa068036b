package agent

import (
	"fmt"
	"sync"
	"time"

	"mbmsd/agent/internal/core"
	"mbmsd/agent/internal/store"
)

const (
	saveDelay      = 200 * time.Millisecond // gathers a burst of changes into one write
	saveRetryDelay = 30 * time.Second
	catchUpTime    = 500 * time.Millisecond // a bearer's next report waits behind the one held up
)

// saver writes the core's state away from the loop.
type saver struct {
	loop     *loop
	warnings *warnings

	timing  sync.Mutex
	timer   *time.Timer // nil unless a save is due
	writing sync.Mutex
	store   *store.Store
	running bool // not before the state is restored, nor after the last save
}

func newSaver(s *store.Store, l *loop, w *warnings) *saver {
	return &saver{store: s, loop: l, warnings: w}
}

func (s *saver) start() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.running = true
}

func (s *saver) stop() {
	s.now()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.running = false
}

// soon does not wait.
func (s *saver) soon() { s.after(saveDelay) }

func (s *saver) after(delay time.Duration) {
	s.timing.Lock()
	defer s.timing.Unlock()
	if s.timer == nil {
		s.timer = time.AfterFunc(delay, s.now)
	}
}

// catchUp waits until the disk has what the loop has decided so far, or for catchUpTime.
func (s *saver) catchUp() {
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.loop.call(func() {}) // a step asks for its save last
		s.flush()
	}()
	select {
	case <-done:
	case <-time.After(catchUpTime):
	}
}

// flush is now, unless no save is due or under way.
func (s *saver) flush() {
	s.writing.Lock()
	s.timing.Lock()
	due := s.timer != nil
	s.timing.Unlock()
	s.writing.Unlock()
	if due {
		s.now()
	}
}

// now returns once the present state is on disk, or the status says why it is not.
func (s *saver) now() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.timing.Lock()
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
	s.timing.Unlock()
	if !s.running {
		return
	}
	var state core.Stored
	s.loop.call(func() { state = s.loop.core.Stored() })
	err := s.store.Save(state)
	if err != nil {
		err = fmt.Errorf("announcements will not survive a restart: %w", err)
		s.after(saveRetryDelay)
	}
	s.warnings.set(aboutSaving, err)
}
