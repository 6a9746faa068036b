package main

import (
	"os"
	"runtime"
	"strconv"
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
		if start, end := codeRange(line); start <= here && here < end {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}

// codeRange reads a line that begins "start-end r-xp". Any other gives an empty range.
func codeRange(mapping string) (start, end uintptr) {
	addresses, _, isCode := strings.Cut(mapping, " r-xp ")
	from, to, _ := strings.Cut(addresses, "-")
	low, errLow := strconv.ParseUint(from, 16, 64)
	high, errHigh := strconv.ParseUint(to, 16, 64)
	if !isCode || errLow != nil || errHigh != nil {
		return 0, 0
	}
	return uintptr(low), uintptr(high)
}
