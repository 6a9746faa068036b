package serial

import (
	"errors"
	"fmt"
	"io/fs"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// BusyError says that another program has claimed a device.
type BusyError struct {
	Path    string
	Holders []Holder // empty if we may not look into the holder's /proc entry
}

func (e *BusyError) Error() string {
	if len(e.Holders) == 0 {
		return fmt.Sprintf("open %s: held by another program; `fuser -v %[1]s` as root names it", e.Path)
	}
	names := make([]string, len(e.Holders))
	for i, h := range e.Holders {
		names[i] = h.String()
	}
	fix := "stop it or use another port"
	if slices.ContainsFunc(e.Holders, func(h Holder) bool { return h.Name == "ModemManager" }) {
		fix = `set ENV{ID_MM_PORT_IGNORE}="1" for this port in a udev rule`
	}
	return fmt.Sprintf("open %s: held by %s; %s", e.Path, strings.Join(names, ", "), fix)
}

// Unwrap gives EBUSY.
func (e *BusyError) Unwrap() error { return unix.EBUSY }

// PermissionError says that this process may not open a device.
type PermissionError struct {
	Path string
	Fix  string // what an administrator can do about it
}

func (e *PermissionError) Error() string {
	return fmt.Sprintf("open %s: permission denied; %s", e.Path, e.Fix)
}

// Unwrap gives fs.ErrPermission.
func (e *PermissionError) Unwrap() error { return fs.ErrPermission }

func permissionFix(path string, cause error) string {
	const groupReadWrite = 0o060
	var stat unix.Stat_t
	switch {
	case errors.Is(cause, unix.EPERM): // the device cgroup's answer; file modes give EACCES
		return "allow the device in the service's DeviceAllow= setting"
	case unix.Stat(path, &stat) != nil:
		return "let this user search the folders that lead to it"
	case stat.Mode&groupReadWrite != groupReadWrite || stat.Gid == 0:
		return `give it GROUP="dialout", MODE="0660" in a udev rule and add this user to that group`
	}
	group := strconv.FormatUint(uint64(stat.Gid), 10)
	if g, err := user.LookupGroupId(group); err == nil {
		group = g.Name
	}
	return fmt.Sprintf("add this user to group %s (for a service, SupplementaryGroups=%[1]s)", group)
}
