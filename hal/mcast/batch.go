package mcast

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// BatchSize is the most datagrams that one system call moves.
	BatchSize = 32
	// MaxDatagram is the longest UDP payload received, in octets.
	MaxDatagram = 4096
)

// vector is the argument of recvmmsg and sendmmsg: one buffer to a datagram.
type vector struct {
	headers [BatchSize]struct {
		unix.Msghdr
		length uint32
	}
	buffers [BatchSize]unix.Iovec
}

func (v *vector) set(i int, buffer []byte) {
	v.buffers[i].Base = unsafe.SliceData(buffer)
	v.buffers[i].SetLen(len(buffer))
	v.headers[i].Iov = &v.buffers[i]
	v.headers[i].SetIovlen(1)
}

// Inbox holds the datagrams of one read.
type Inbox struct {
	vector
	space []byte
}

// NewInbox makes an Inbox, which can serve any number of sockets in turn.
func NewInbox() *Inbox {
	in := &Inbox{space: make([]byte, BatchSize*MaxDatagram)}
	for i := range BatchSize {
		in.set(i, in.space[i*MaxDatagram:][:MaxDatagram])
	}
	return in
}

// Read takes what waits at s, in place of the previous datagrams, and counts
// it. A count under BatchSize means that s is now empty.
func (in *Inbox) Read(s *Socket) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&in.headers)), BatchSize, 0, 0, 0)
	if errno != 0 {
		return 0 // an unconnected UDP socket has no error to report but being empty
	}
	return int(n)
}

// Datagram gives the i-th datagram read; whole is false if it was over MaxDatagram.
func (in *Inbox) Datagram(i int) (payload []byte, whole bool) {
	header := &in.headers[i]
	return in.space[i*MaxDatagram:][:header.length:header.length], header.Flags&unix.MSG_TRUNC == 0
}
