package bench

import (
	"bytes"
	"context"
	_ "embed" // for loopSource
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"mbmsd/board/lab/internal/daemon"
)

//go:embed baseline/loop.c
var loopSource []byte

// relayName is one of the relays compared.
type relayName string

const (
	mbmsd   relayName = "mbmsd"
	tenfold relayName = "mbmsd at ten times the load"
	cRecv   relayName = "C recv"
	cEpoll  relayName = "C epoll"
	socat   relayName = "socat"
)

var baselines = []relayName{cRecv, cEpoll, socat}

// relay is a process that passes the calls' groups on to the sink, from a port of its own.
type relay struct {
	name    relayName
	process *daemon.Process
	port    uint16
}

func compileLoop(ctx context.Context, dir string) (path string, err error) {
	path = filepath.Join(dir, "loop")
	cc := exec.CommandContext(ctx, "cc", "-O2", "-o", path, "-x", "c", "-")
	cc.Stdin = bytes.NewReader(loopSource)
	if output, err := cc.CombinedOutput(); err != nil {
		return "", fmt.Errorf("compile the C baseline with cc: %w\n%s", err, bytes.TrimSpace(output))
	}
	return path, nil
}

// startBaselines puts them on the daemon's link and groups, whose joins they share.
func (s *stage) startBaselines(ctx context.Context, loop string) error {
	for i, name := range baselines {
		port := s.relays[0].port + 1 + uint16(i)
		command := []string{loop, fmt.Sprint(port), fmt.Sprint(s.sink.addr.Port())}
		if name == socat {
			command = []string{"socat", "-u", fmt.Sprint("UDP4-RECV:", port), fmt.Sprint("UDP4-SENDTO:", s.sink.addr)}
		}
		for _, talker := range s.talkers {
			if name == cEpoll {
				command = append(command, talker.group.String())
			}
		}
		process, err := daemon.Start(command, nil, os.Stderr)
		if err != nil {
			return fmt.Errorf("the baseline %s: %w", name, err)
		}
		s.relays = append(s.relays, relay{name, process, port})
		last := s.talkers[len(s.talkers)-1]
		if err := s.rig.Await(ctx, string(name)+" to relay", func() bool {
			return s.send(last, port) == nil && s.sink.discard() > 0
		}); err != nil {
			return err
		}
	}
	return nil
}
