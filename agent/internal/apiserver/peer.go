package apiserver

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// peer is who connected, as the kernel saw them at that moment.
type peer struct {
	pid    int32
	uid    uint32
	groups []uint32 // the primary one among them
}

func peerOf(raw syscall.RawConn) (p peer, err error) {
	controlErr := raw.Control(func(fd uintptr) {
		var cred *unix.Ucred
		if cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			p = peer{pid: cred.Pid, uid: cred.Uid, groups: append(supplementaryGroups(fd), cred.Gid)}
		}
	})
	return p, errors.Join(controlErr, err)
}

// supplementaryGroups gives none before Linux 4.13, which brought SO_PEERGROUPS.
// Reading them from /proc instead could find another process under the same id.
func supplementaryGroups(fd uintptr) []uint32 {
	const gidSize = 4
	for size := uint32(32 * gidSize); ; {
		groups := make([]uint32, size/gidSize)
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errno == 0 {
			return groups[:size/gidSize]
		}
		if errno != unix.ERANGE || int(size/gidSize) <= len(groups) { // ERANGE sets the size needed
			return nil
		}
	}
}

// policy says who may change things.
type policy struct {
	uid, gid  uint32
	groupName string
}

func newPolicy(group string) (policy, error) {
	p := policy{uid: uint32(os.Geteuid()), gid: uint32(os.Getegid()), groupName: group}
	number := group
	if group == "" {
		p.groupName = strconv.FormatUint(uint64(p.gid), 10)
		if found, err := user.LookupGroupId(p.groupName); err == nil {
			p.groupName = found.Name
		}
		return p, nil
	}
	found, lookupErr := user.LookupGroup(group)
	if lookupErr == nil {
		number = found.Gid
	}
	gid, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return p, fmt.Errorf("find the API's group %q: %w", group, lookupErr)
	}
	p.gid = uint32(gid)
	return p, nil
}

func (p policy) trusts(who peer) bool {
	return who.uid == 0 || who.uid == p.uid || slices.Contains(who.groups, p.gid)
}
