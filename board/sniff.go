package board

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"mbmsd/hal/serial"
	"mbmsd/modem"
)

const (
	sniffTime  = time.Second
	sniffBytes = 16 << 10
)

// greeting is a harmless query in both protocols, so neither kind of port is
// left waiting for the rest of something. To QMI it is a whole CTL "get version
// info" request with one unknown TLV. To AT it is a line of noise, then "AT".
const greeting = "\x01\x12\x00\x00\x00\x00" + "\x00\x51\x21\x00\x07\x00" + "\x70\x04\x00\rAT\r"

// qmiAnswer is the part of a reply from its service to its message id. An echo
// of the greeting lacks the response flag.
const qmiAnswer = "\x00\x00\x01\x51\x21\x00"

// sniff asks a port what it speaks. It is for those that neither sysfs nor
// their name explains, such as pseudo-terminals.
func sniff(ctx context.Context, path string) (Role, error) {
	port, err := serial.OpenDevice(path)
	if err != nil {
		return RoleUnknown, err
	}
	defer port.Close()
	if err := port.SetDeadline(time.Now().Add(sniffTime)); err != nil {
		return RoleUnknown, fmt.Errorf("identify %s: %w", path, err)
	}
	defer context.AfterFunc(ctx, func() { _ = port.SetDeadline(time.Now()) })()

	heard := make([]byte, 0, sniffBytes)
	for _, err = port.WriteString(greeting); err == nil && len(heard) < cap(heard); {
		var n int
		n, err = port.Read(heard[len(heard):cap(heard)])
		heard = heard[:len(heard)+n]
		if bytes.Contains(heard, []byte(qmiAnswer)) {
			return RoleQMI, nil
		}
		if hasLine(heard, "OK") {
			return RoleAT, nil
		}
	}
	switch {
	case hasLine(heard, "ERROR") || hasLine(heard, "0"): // "0" is OK in numeric mode
		return RoleAT, nil
	case err == nil:
		return RoleUnknown, fmt.Errorf("identify %s: what it sends is neither AT nor QMI", path)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return RoleUnknown, fmt.Errorf("identify %s as AT or QMI: %w", path, modem.ErrSilent)
	}
	return RoleUnknown, fmt.Errorf("identify %s: %w: %w", path, modem.ErrUnplugged, err)
}

func hasLine(text []byte, want string) bool {
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		if string(line) == want {
			return true
		}
	}
	return false
}
