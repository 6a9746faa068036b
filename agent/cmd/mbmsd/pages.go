package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// unmapCode drops the program's code from its page tables. Package initialisers
// touch nearly all of it, that of TLS for one, which would then stay resident.
// What does run comes back from the page cache.
func unmapCode() {
	here, _, _, _ := runtime.Caller(0)
	mappings, _ := os.ReadFile("/proc/self/maps") // without it we only stay larger
	for line := range strings.Lines(string(mappings)) {
		var start, end uintptr
		if _, err := fmt.Sscanf(line, "%x-%x r-xp", &start, &end); err == nil && start <= here && here < end {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}
