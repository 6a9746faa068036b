package netif

import (
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Change says that links, addresses, routes or filter settings may differ from
// when they were last read.
type Change struct {
	// Lost is the index of a link that was down or gone at that moment, or 0.
	// By the time anyone looks, it may be back without its routes or memberships.
	Lost    int
	Deleted bool // it was gone, not just down
}

// Watcher follows the kernel's notifications. It does not wake without one.
type Watcher struct{ socket *os.File }

// Watch subscribes to changes.
func Watch() (*Watcher, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch network links: %w", err)
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV4_RULE |
		unix.RTMGRP_IPV6_ROUTE | 1<<(unix.RTNLGRP_IPV4_NETCONF-1)
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("watch network links: %w", err)
	}
	return &Watcher{os.NewFile(uintptr(fd), "netlink")}, nil
}

// Run calls changed for each change, until Close. Our own routes are not changes.
func (w *Watcher) Run(changed func(Change)) {
	buffer := make([]byte, 16<<10)
	for {
		n, err := w.socket.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		messages, _ := syscall.ParseNetlinkMessage(buffer[:n])
		if len(messages) == 0 {
			changed(Change{}) // notifications overflowed, or one was cut short
		}
		for _, message := range messages {
			if change, matters := interpret(message); matters {
				changed(change)
			}
		}
	}
}

// Close makes Run return.
func (w *Watcher) Close() error { return w.socket.Close() }

func interpret(m syscall.NetlinkMessage) (change Change, matters bool) {
	switch kind := m.Header.Type; {
	case (kind == unix.RTM_NEWLINK || kind == unix.RTM_DELLINK) && len(m.Data) >= unix.SizeofIfInfomsg:
		link := nl.DeserializeIfInfomsg(m.Data)
		wentDown := link.Change&^link.Flags&unix.IFF_UP != 0 && link.Change != math.MaxUint32 // all flags "change" in a new link
		// Other families tell of a link's role, as when it leaves a bridge.
		if link.Family == unix.AF_UNSPEC && (kind == unix.RTM_DELLINK || wentDown) {
			change = Change{Lost: int(link.Index), Deleted: kind == unix.RTM_DELLINK}
		}
	case (kind == unix.RTM_NEWROUTE || kind == unix.RTM_DELROUTE) && len(m.Data) >= unix.SizeofRtMsg:
		route := nl.DeserializeRtMsg(m.Data)
		return change, route.Protocol != RouteProtocol && (route.Family == unix.AF_INET || route.Table == unix.RT_TABLE_LOCAL)
	}
	return change, true
}
