package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Traffic is dense while it wakes the poller denseWakeUps times in a
	// densityPeriod, and stays so down to half of that.
	densityPeriod = 100 * time.Millisecond
	denseWakeUps  = 80
	// denseTimeoutMS bounds a wait that Go's scheduler does not know of.
	denseTimeoutMS = 50
)

// Handler reads from a socket that has datagrams, and reports whether it left
// some. now is the Poller's clock at the wake-up.
type Handler func(socket ID, now time.Duration) (more bool)

// Poller serves many sockets from one goroutine, each in its turn.
//
// It waits in one of two ways. While traffic is sparse it parks in Go's own
// poller, so that an idle process never wakes. While traffic is dense it waits
// in the kernel without telling the scheduler, as a C program would; that saves
// two system calls and a pass through the scheduler for each packet, but holds
// one of the GOMAXPROCS processors, and so is never done with the only one.
type Poller struct {
	epoll int
	// bell is a second epoll instance, watched by Go's poller. It holds the
	// first only while traffic is sparse, or each packet would wake two threads.
	bell    *os.File
	bellFD  int
	clapper int // an eventfd that rings the bell when written to
	started time.Time
	stopped atomic.Bool

	// The rest belongs to Run.
	events    [64]unix.EpollEvent
	periodEnd time.Duration
	wakeUps   int
	dense     bool
}

// NewPoller makes a Poller with no sockets.
func NewPoller() (*Poller, error) {
	epoll, errEpoll := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	bell, errBell := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	clapper, errClapper := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	errBlocking := unix.SetNonblock(bell, true) // which makes os.NewFile use Go's poller
	p := &Poller{epoll: epoll, bell: os.NewFile(uintptr(bell), "epoll"), bellFD: bell, clapper: clapper, started: time.Now()}
	err := cmp.Or(errEpoll, errBell, errClapper, errBlocking,
		control(bell, unix.EPOLL_CTL_ADD, epoll, unix.EPOLLIN), control(bell, unix.EPOLL_CTL_ADD, clapper, unix.EPOLLIN))
	if err != nil {
		p.Close()
		return nil, fmt.Errorf("create poller: %w", err)
	}
	return p, nil
}

// Now gives the time since the Poller was made.
func (p *Poller) Now() time.Duration { return time.Since(p.started) }

// Add begins to watch s. Any goroutine may call it.
func (p *Poller) Add(s *Socket) error {
	if err := control(p.epoll, unix.EPOLL_CTL_ADD, s.fd, unix.EPOLLIN); err != nil {
		return fmt.Errorf("watch socket: %w", err)
	}
	return nil
}

// Remove stops watching s. A wake-up that is under way may still report its ID.
func (p *Poller) Remove(s *Socket) { _ = control(p.epoll, unix.EPOLL_CTL_DEL, s.fd, 0) }

// Run calls handle for each socket that has datagrams, until Stop.
func (p *Poller) Run(handle Handler) {
	bell, _ := p.bell.SyscallConn() // fails only for a nil file
	whileSparse := func(uintptr) (done bool) {
		if more := p.poll(0, handle); more {
			p.ring() // rather than loop, so that a flood takes turns with other goroutines
		}
		return p.dense
	}
	for bell.Read(whileSparse) == nil {
		p.setBell(0)
		// This thread may have been the one that served Go's poller. Yielding starts another.
		runtime.Gosched()
		for p.dense && !p.stopped.Load() {
			p.poll(denseTimeoutMS, handle)
		}
		p.setBell(unix.EPOLLIN)
	}
}

// Stop makes Run return soon.
func (p *Poller) Stop() {
	p.stopped.Store(true)
	_ = p.bell.SetReadDeadline(p.started)
}

// Close frees the Poller, once Run has returned.
func (p *Poller) Close() error {
	return errors.Join(p.bell.Close(), unix.Close(p.clapper), unix.Close(p.epoll))
}

// poll serves the sockets that are ready, and reports whether any may still be.
func (p *Poller) poll(timeoutMS uintptr, handle Handler) (more bool) {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), timeoutMS, 0, 0)
	if errno != 0 {
		n, more = 0, true // a signal: that is how the runtime gets its processor back
	}
	now := p.Now()
	for i := range n {
		more = handle(ID(p.events[i].Fd), now) || more
	}
	p.measure(now)
	return more || int(n) == len(p.events)
}

// measure counts a wake-up, and at the end of a period decides how to wait in the next.
func (p *Poller) measure(now time.Duration) {
	p.wakeUps++
	if now < p.periodEnd {
		return
	}
	enough := p.wakeUps >= denseWakeUps || p.dense && p.wakeUps >= denseWakeUps/2
	p.dense = enough && now < p.periodEnd+densityPeriod && runtime.GOMAXPROCS(0) > 1
	p.wakeUps, p.periodEnd = 0, now+densityPeriod
}

func (p *Poller) ring() {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.clapper), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// setBell chooses the sockets' events that ring the bell.
func (p *Poller) setBell(events uint32) { _ = control(p.bellFD, unix.EPOLL_CTL_MOD, p.epoll, events) }

func control(epoll, operation, fd int, events uint32) error {
	return unix.EpollCtl(epoll, operation, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}
