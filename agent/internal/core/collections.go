package core

import (
	"cmp"
	"slices"
	"sort"

	"mbmsd/modem"
)

// set has a repeatable order, which Go's maps lack: the same events must
// always give the same actions.
type set[T comparable] struct {
	items []T
	index map[T]int
}

// put makes v a member or not, and reports whether that changed anything.
func (s *set[T]) put(v T, member bool) bool {
	i, present := s.index[v]
	switch {
	case present == member:
		return false
	case member:
		if s.index == nil {
			s.index = map[T]int{}
		}
		s.index[v] = len(s.items)
		s.items = append(s.items, v)
	default:
		last := len(s.items) - 1
		s.items[i] = s.items[last]
		s.index[s.items[i]] = i
		s.items = slices.Delete(s.items, last, last+1)
		delete(s.index, v)
	}
	return true
}

func (s *set[T]) len() int { return len(s.items) }

// worklist is a queue that holds each item once.
type worklist[T comparable] struct {
	items  []T
	queued map[T]bool
}

//go:noinline // a copy at each call costs flash
func (w *worklist[T]) add(items ...T) {
	if w.queued == nil {
		w.queued = map[T]bool{}
	}
	for _, v := range items {
		if !w.queued[v] {
			w.queued[v] = true
			w.items = append(w.items, v)
		}
	}
}

// drain visits every item, including those that visit adds.
func (w *worklist[T]) drain(visit func(T)) {
	for i := 0; i < len(w.items); i++ {
		delete(w.queued, w.items[i])
		visit(w.items[i])
	}
	clear(w.items)
	w.items = w.items[:0]
}

func without[T comparable](items []T, v T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == v })
}

// unlist takes v from the list at m[key], and drops the list once it is empty.
func unlist[K, T comparable](m map[K][]T, key K, v T) {
	if m[key] = without(m[key], v); len(m[key]) == 0 {
		delete(m, key)
	}
}

func sortedValues[K comparable, V any](m map[K]V, compare func(K, K) int) []V {
	keys, values := make([]K, 0, len(m)), make([]V, 0, len(m))
	for key := range m {
		keys = append(keys, key)
	}
	sort.Slice(keys, func(i, j int) bool { return compare(keys[i], keys[j]) < 0 })
	for _, key := range keys {
		values = append(values, m[key])
	}
	return values
}

func (c *Core) sortedBearers() []*bearer   { return sortedValues(c.bearers, modem.TMGI.Compare) }
func (c *Core) sortedLanes() []*lane       { return sortedValues(c.lanes, modem.TMGI.Compare) }
func (c *Core) sortedSessions() []*session { return sortedValues(c.sessions, cmp.Compare) }
