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
