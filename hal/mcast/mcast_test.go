package mcast

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/hal/testenv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// pair gives a loopback socket and a Sender to it.
func pair(t *testing.T) (*Socket, *Sender) {
	t.Helper()
	loopback := netip.MustParseAddr("127.0.0.1")
	socket := must(Listen(netip.AddrPortFrom(loopback, 0)))
	port := must(unix.Getsockname(socket.fd)).(*unix.SockaddrInet4).Port
	sender := must(NewSender(Target{Addr: netip.AddrPortFrom(loopback, uint16(port))}))
	t.Cleanup(func() { socket.Close(); sender.Close() })
	return socket, sender
}

func TestBatchKeepsOrderAndMarksOversize(t *testing.T) {
	socket, sender := pair(t)
	if failed := sender.Send([][]byte{[]byte("one"), make([]byte, MaxDatagram+1), make([]byte, 1<<16), {}, make([]byte, MaxDatagram)}); failed != 1 {
		t.Errorf("%d failed; want the one that no UDP datagram can hold", failed)
	}
	in := NewInbox()
	var got []string
	testenv.Eventually(t, "four datagrams", func() bool {
		for i := range in.Read(socket) {
			payload, whole := in.Datagram(i)
			got = append(got, fmt.Sprint(len(payload), whole))
		}
		return len(got) == 4
	})
	if want := []string{"3 true", "4096 false", "0 true", "4096 true"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestJoinRefusesNonsense(t *testing.T) {
	lo := net.Interface{Index: 1, Name: "lo"}
	if _, err := Join(lo, netip.MustParseAddrPort("127.0.0.1:5004"), netip.Addr{}); err == nil {
		t.Error("joined a host")
	}
	if _, err := Join(lo, netip.MustParseAddrPort("239.1.1.1:5004"), netip.IPv6Loopback()); err == nil {
		t.Error("joined with a source of another family")
	}
}

func TestPollerChangesItsWayOfWaiting(t *testing.T) {
	testenv.Native(t) // emulation is too slow to count as dense
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	socket, sender := pair(t)
	p := must(NewPoller())
	if err := p.Add(socket); err != nil {
		t.Fatal(err)
	}
	var dense atomic.Bool
	read, done, in := make(chan int, 1), make(chan struct{}), NewInbox()
	go func() {
		defer close(done)
		p.Run(func(ID, time.Duration) bool {
			dense.Store(p.dense)
			read <- in.Read(socket)
			return false
		})
	}()
	exchange := func() {
		t.Helper()
		sender.Send([][]byte{{1}})
		select {
		case n := <-read:
			if n != 1 {
				t.Fatalf("read %d datagrams", n)
			}
		case <-time.After(30 * time.Second):
			t.Fatal("a datagram went unnoticed")
		}
	}
	for range 2 {
		for deadline := time.Now().Add(30 * time.Second); !dense.Load(); exchange() {
			if time.Now().After(deadline) {
				t.Fatal("traffic never counted as dense")
			}
		}
		runtime.GC() // must get the poller's processor
		testenv.Eventually(t, "traffic to count as sparse", func() bool { exchange(); return !dense.Load() })
	}
	p.Stop()
	<-done
	if err := p.Close(); err != nil {
		t.Error(err)
	}
}

func TestPollerComesBackForWhatWasLeft(t *testing.T) {
	socket, sender := pair(t)
	p := must(NewPoller())
	if err := p.Add(socket); err != nil {
		t.Fatal(err)
	}
	sender.Send([][]byte{{1}})
	giveUp := time.AfterFunc(30*time.Second, p.Stop)
	defer giveUp.Stop()
	calls := 0
	p.Run(func(ID, time.Duration) bool {
		if calls++; calls == 10 {
			p.Stop()
		}
		return true
	})
	if p.Close(); calls < 10 {
		t.Errorf("called %d times", calls)
	}
}
