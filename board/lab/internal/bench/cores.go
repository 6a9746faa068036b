package bench

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// separate confines a process to one core for good, and the caller to the
// others until rejoin. On a shared core, a relay slows the generator down
// instead of losing packets.
func separate(pid int) (rejoin func(), err error) {
	var all, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil || all.Count() < 2 {
		return nil, errors.Join(errors.New("the rate before loss takes two cores to measure"), err)
	}
	core, others := 0, all
	for !all.IsSet(core) {
		core++
	}
	one.Set(core)
	others.Clear(core)
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name()) // all are numbers
		err = errors.Join(err, unix.SchedSetaffinity(id, &one))
	}
	runtime.LockOSThread()
	rejoin = func() {
		_ = unix.SchedSetaffinity(0, &all) // it was ours before
		runtime.UnlockOSThread()
	}
	if err = errors.Join(err, unix.SchedSetaffinity(0, &others)); err != nil {
		rejoin()
		return nil, fmt.Errorf("give process %d a core of its own: %w", pid, err)
	}
	return rejoin, nil
}
