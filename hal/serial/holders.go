package serial

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Holder is a process that has a device open.
type Holder struct {
	PID  int
	Name string // chosen by that process: quote it before showing it
}

func (h Holder) String() string { return fmt.Sprintf("%q (pid %d)", h.Name, h.PID) }

// Holders lists the processes, the caller included, that have a device open,
// as far as /proc shows them to this user. The far side of a pseudo-terminal
// is not one of them.
func Holders(path string) []Holder {
	device, err := filepath.Abs(path)
	if err == nil {
		device, err = filepath.EvalSymlinks(device)
	}
	if err != nil {
		return nil
	}
	var holders []Holder
	processes, _ := os.ReadDir("/proc")
	for _, entry := range processes {
		process := filepath.Join("/proc", entry.Name())
		if pid, err := strconv.Atoi(entry.Name()); err == nil && holds(process, device) {
			name, _ := os.ReadFile(filepath.Join(process, "comm"))
			holders = append(holders, Holder{PID: pid, Name: strings.TrimSpace(string(name))})
		}
	}
	return holders
}

// holds reads links instead of following them, which a dead mount could block.
func holds(process, device string) bool {
	var opened, locked, farSide bool
	descriptors, _ := os.ReadDir(filepath.Join(process, "fd"))
	for _, fd := range descriptors {
		infoHas := func(text string) bool {
			info, _ := os.ReadFile(filepath.Join(process, "fdinfo", fd.Name()))
			return strings.Contains(string(info), text)
		}
		switch target, _ := os.Readlink(filepath.Join(process, "fd", fd.Name())); {
		case target == device:
			opened, locked = true, locked || infoHas("\nlock:")
		case filepath.Base(target) == "ptmx":
			farSide = farSide || infoHas("\ntty-index:\t"+strings.TrimPrefix(device, "/dev/pts/")+"\n")
		}
	}
	return locked || (opened && !farSide)
}
