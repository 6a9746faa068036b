package agent

import (
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
)

// service speaks to systemd (sd_notify(3)), if that is what started us.
type service struct {
	supervised bool
	watchdog   <-chan time.Time // the loop itself answers it, so a stuck loop is restarted
	statusDue  <-chan time.Time
}

func newService() service {
	s := service{supervised: os.Getenv("NOTIFY_SOCKET") != ""}
	if timeout, err := systemd.SdWatchdogEnabled(false); err == nil && timeout > 0 {
		s.watchdog = time.Tick(timeout / 2)
	}
	s.changed()
	return s
}

// notifyTime is how long a note waits for a systemd that does not read.
const notifyTime = time.Second

// notify ignores failure: we run the same without systemd. SdNotify has no deadline.
func notify(state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(notifyTime))
	_, _ = conn.Write([]byte(state))
}

func notifyReady()     { notify(systemd.SdNotifyReady) }
func notifyStopping()  { notify(systemd.SdNotifyStopping) }
func notifyReloading() { notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec()) }

// feedWatchdog, like describe, is called by the loop and so does not wait.
func (s *service) feedWatchdog() { go notify(systemd.SdNotifyWatchdog) }

// changed has the status line renewed, once for a burst of changes.
func (s *service) changed() {
	if s.supervised && s.statusDue == nil {
		s.statusDue = time.After(250 * time.Millisecond)
	}
}

func (s *service) describe(status api.Status) {
	s.statusDue = nil
	go notify("STATUS=" + statusLine(status))
}

func statusLine(s api.Status) string {
	if !s.Modem.Ready {
		return "No modem: " + strings.Map(printable, s.Modem.Reason)
	}
	var listening, broadcast int
	for _, b := range s.Bearers {
		if b.Listening {
			listening++
		}
	}
	for _, session := range s.Sessions {
		if session.Path == api.Broadcast {
			broadcast++
		}
	}
	return fmt.Sprintf("Listening to %d of %d bearers; %d of %d sessions on broadcast", listening, len(s.Bearers), broadcast, len(s.Sessions))
}

// printable keeps a line break from starting another assignment.
func printable(r rune) rune {
	if r < ' ' || r > '~' {
		return ' '
	}
	return r
}

// stderrIsJournal compares standard error with the stream that systemd names
// (systemd.exec(5)). go-systemd's check would link fmt's scanner, some 40 KB.
func stderrIsJournal() bool {
	var stat unix.Stat_t
	return unix.Fstat(unix.Stderr, &stat) == nil && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}
