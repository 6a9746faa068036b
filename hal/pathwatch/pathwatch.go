// Package pathwatch tells when a file may have appeared, without polling.
package pathwatch

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	maxLinks = 8 // symbolic links followed from one pattern
	arrivals = unix.IN_CREATE | unix.IN_MOVED_TO | unix.IN_ATTRIB | unix.IN_MOVE_SELF | unix.IN_ONLYDIR
)

// Once closes changed at the first sign that a path matching one of the patterns
// has been made or given new permissions. The sign may be false, so look, and
// call Once again before looking to miss nothing. Call stop in any case.
//
// Only a pattern's last element may hold wildcards. Its folder need not exist
// yet, and a symbolic link is watched together with what it points at.
func Once(patterns []string) (changed <-chan struct{}, stop func(), err error) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return nil, nil, fmt.Errorf("start inotify: %w", err)
	}
	w := watcher{fd: fd, names: map[int32][]string{}}
	file := os.NewFile(uintptr(fd), "inotify")
	for _, pattern := range patterns {
		if err := w.addWithTargets(filepath.Clean(pattern)); err != nil {
			return nil, nil, errors.Join(fmt.Errorf("watch %s: %w", pattern, err), file.Close())
		}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		buffer := make([]byte, 1024) // an event takes at most 16 + NAME_MAX + 1
		for {
			if n, err := file.Read(buffer); err != nil || w.concerns(buffer[:n]) {
				return
			}
		}
	}()
	return done, func() { _ = file.Close(); <-done }, nil
}

type watcher struct {
	fd    int
	names map[int32][]string // what is awaited in each watched folder
}

func (w watcher) addWithTargets(path string) error {
	for range maxLinks {
		if err := w.add(path); err != nil {
			return err
		}
		target, _ := os.Readlink(path)
		if target == "" { // not a link
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(path), target)
		}
		path = target
	}
	return nil
}

// add watches the folder of path, or failing that the nearest one above it.
func (w watcher) add(path string) error {
	folder := filepath.Dir(path)
	id, err := unix.InotifyAddWatch(w.fd, folder, arrivals)
	if errors.Is(err, unix.ENOENT) && folder != path {
		if err := w.add(folder); err != nil {
			return err
		}
		// The folder may have been made just before its parent was watched.
		if id, err = unix.InotifyAddWatch(w.fd, folder, arrivals); errors.Is(err, unix.ENOENT) {
			return nil
		}
	}
	if err == nil {
		w.names[int32(id)] = append(w.names[int32(id)], filepath.Base(path))
	}
	return err
}

// concerns reads a run of struct inotify_event.
func (w watcher) concerns(events []byte) bool {
	for len(events) >= unix.SizeofInotifyEvent {
		id := int32(binary.NativeEndian.Uint32(events))
		end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(events[12:]))
		name := strings.TrimRight(string(events[unix.SizeofInotifyEvent:end]), "\x00")
		if name == "" { // the folder itself changed or went, or events were lost
			return true
		}
		for _, pattern := range w.names[id] {
			if matches, _ := filepath.Match(pattern, name); matches || pattern == name {
				return true
			}
		}
		events = events[end:]
	}
	return false
}
