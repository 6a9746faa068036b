package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Usage is the kernel's account of a process, over all its threads.
type Usage struct {
	CPU         time.Duration
	Switches    int // context switches, voluntary or not
	Descriptors int
	// In KiB: all resident pages, those of them that no file backs, and the most there have been.
	Resident, Anonymous, Peak int
}

// Usage reads the account, which does not wake the process.
func (p *Process) Usage() (u Usage, err error) {
	dir := fmt.Sprint("/proc/", p.PID())
	var cpu unix.Timespec
	errCPU := unix.ClockGettime(int32(^p.PID()<<3|2), &cpu) // as clock_getcpuclockid(3) gives it
	descriptors, errDescriptors := os.ReadDir(dir + "/fd")
	status, errStatus := numbers(dir + "/status")
	pages, errPages := numbers(dir + "/smaps_rollup") // exact, where status is an estimate
	if err := errors.Join(errCPU, errDescriptors, errStatus, errPages); err != nil {
		return u, fmt.Errorf("read the usage of process %d: %w", p.PID(), err)
	}
	u = Usage{
		CPU: time.Duration(cpu.Nano()), Descriptors: len(descriptors),
		Resident: pages["Rss"], Anonymous: pages["Anonymous"], Peak: max(status["VmHWM"], pages["Rss"]),
	}
	threads, _ := filepath.Glob(dir + "/task/*/status") // the pattern is well formed
	for _, path := range threads {
		thread, _ := numbers(path) // it may just have ended
		u.Switches += thread["voluntary_ctxt_switches"] + thread["nonvoluntary_ctxt_switches"]
	}
	return u, nil
}

// numbers reads the lines of the form "Name: 123 kB".
func numbers(path string) (map[string]int, error) {
	text, err := os.ReadFile(path)
	found := map[string]int{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(line, ":")
		if n, err := strconv.Atoi(strings.TrimSuffix(strings.TrimSpace(value), " kB")); err == nil {
			found[name] = n
		}
	}
	return found, err
}
