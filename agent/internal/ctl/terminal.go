package ctl

import (
	"cmp"
	"io"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// terminal is an output that understands control sequences. Nil stands for any other.
type terminal struct{ file *os.File }

func terminalOf(w io.Writer) *terminal {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return nil
	}
	if _, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS); err != nil {
		return nil
	}
	return &terminal{file}
}

func (t *terminal) colour() bool { return t != nil && os.Getenv("NO_COLOR") == "" }

// size gives 80 by 24 for a serial console, which does not know its own.
func (t *terminal) size() (columns, rows int) {
	if size, err := unix.IoctlGetWinsize(int(t.file.Fd()), unix.TIOCGWINSZ); err == nil {
		columns, rows = int(size.Col), int(size.Row)
	}
	return cmp.Or(columns, pageWidth), cmp.Or(rows, 24)
}

// takeOver switches to the alternate screen, with no cursor and no wrapping,
// and calls quit when q is typed.
func (t *terminal) takeOver(quit func()) (restore func()) {
	restoreKeys := listenForQuit(quit)
	_, _ = t.file.WriteString("\x1b[?1049h\x1b[?25l\x1b[?7l") // the first draw reports a failure
	return func() {
		_, _ = t.file.WriteString("\x1b[?7h\x1b[?25h\x1b[?1049l")
		restoreKeys()
	}
}

// draw overwrites the screen line by line, so that it does not flicker.
func (t *terminal) draw(p page, columns, rows int) error {
	lines := make([]string, rows)
	for i := range lines {
		lines[i] = "\x1b[K"
		if i < len(p) {
			lines[i] += p[i].render(t.colour(), columns)
		}
	}
	_, err := t.file.WriteString("\x1b[H" + strings.Join(lines, "\r\n"))
	return err
}

// listenForQuit takes keys one by one and unechoed, if the keyboard is ours.
func listenForQuit(quit func()) (restore func()) {
	foreground, _ := unix.IoctlGetUint32(unix.Stdin, unix.TIOCGPGRP)
	saved, err := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS)
	if err != nil || int(foreground) != unix.Getpgrp() {
		return func() {}
	}
	keys := *saved
	keys.Lflag &^= unix.ECHO | unix.ICANON
	keys.Cc[unix.VMIN], keys.Cc[unix.VTIME] = 1, 0
	keys.Cc[unix.VSUSP], keys.Cc[unix.VQUIT] = 0, 0 // either would leave the screen unrestored
	if unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &keys) != nil {
		return func() {}
	}
	go func() {
		for key := []byte{0}; key[0] != 'q' && key[0] != 'Q'; {
			if _, err := os.Stdin.Read(key); err != nil {
				break
			}
		}
		quit()
	}()
	return func() { _ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, saved) }
}
