package keys

import (
	"slices"
	"sync"
	"weak"
)

// RecentKeys is how many keys a Ring remembers beyond those still in use, so
// that a bearer announced again soon after it ended keeps its replay state.
const RecentKeys = 16

// memory finds opened keys again. Its hold on all but the recent ones is weak:
// it is as large as the caller's own tables, and no flood can push out a key
// that is in use.
type memory struct {
	mu     sync.Mutex
	all    []weak.Pointer[Key]
	recent []*Key // last used first
}

func (m *memory) find(match func(*Key) bool) *Key {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.findLocked(match)
}

func (m *memory) findLocked(match func(*Key) bool) *Key {
	for _, w := range m.all {
		if k := w.Value(); k != nil && match(k) {
			return k
		}
	}
	return nil
}

// keep gives the Key to use for key's message, and marks it as the most recent.
func (m *memory) keep(key *Key) *Key {
	m.mu.Lock()
	defer m.mu.Unlock()
	if known := m.findLocked(func(k *Key) bool { return k.message == key.message }); known != nil {
		key = known
	} else {
		if sibling := m.findLocked(func(k *Key) bool { return k.stream == key.stream }); sibling != nil {
			key.receiver = sibling.receiver
		}
		m.all = slices.DeleteFunc(m.all, func(w weak.Pointer[Key]) bool { return w.Value() == nil })
		m.all = append(m.all, weak.Make(key))
	}
	m.recent = moveToFront(m.recent, key)
	m.recent = slices.Delete(m.recent, min(len(m.recent), RecentKeys), len(m.recent))
	return key
}

func moveToFront[T comparable](list []T, item T) []T {
	return slices.Insert(slices.DeleteFunc(list, func(other T) bool { return other == item }), 0, item)
}
