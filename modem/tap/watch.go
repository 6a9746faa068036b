package tap

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

var errReplaced = errors.New("removed or replaced")

// settle is the least time between two looks at a file. It bounds the cost of
// a writer that writes an octet at a time.
const settle = 5 * time.Millisecond

// watcher follows the path of an open file, without polling.
type watcher struct {
	ctx     context.Context // ends with errReplaced once the path leads elsewhere
	written chan struct{}
	stop    func()
}

func watch(ctx context.Context, path string, opened fs.FileInfo) (*watcher, error) {
	events, err := inotify(path, opened.Mode().IsRegular())
	if err != nil {
		return nil, fmt.Errorf("watch %s: %w", path, err)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	done := make(chan struct{})
	w := &watcher{ctx: ctx, written: make(chan struct{}, 1), stop: func() {
		cancel(nil)
		_ = events.Close()
		<-done
	}}
	go func() {
		defer close(done)
		for buffer := make([]byte, 4096); ctx.Err() == nil; pause(ctx, settle) {
			if now, err := os.Stat(path); err != nil || !os.SameFile(now, opened) {
				cancel(fmt.Errorf("%s was %w", path, errReplaced))
			} else if _, err := events.Read(buffer); err != nil {
				cancel(fmt.Errorf("watch %s: %w", path, err))
			}
			signal(w.written)
		}
	}()
	return w, nil
}

// inotify tells of a change to the file and, if path is a symbolic link, of a new
// name in its folder.
func inotify(path string, writes bool) (*os.File, error) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	events, mask := os.NewFile(uintptr(fd), "inotify"), uint32(unix.IN_ATTRIB|unix.IN_MOVE_SELF)
	if writes {
		mask |= unix.IN_MODIFY
	}
	if _, err = unix.InotifyAddWatch(fd, path, mask); err != nil {
		return nil, errors.Join(err, events.Close())
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSymlink {
		_, _ = unix.InotifyAddWatch(fd, filepath.Dir(path), unix.IN_CREATE|unix.IN_MOVED_TO) // the folder may be closed to us
	}
	return events, nil
}
