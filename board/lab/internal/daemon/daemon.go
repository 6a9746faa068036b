// Package daemon finds the real mbmsd and runs it as a child process.
package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// stopLimit is how long a daemon may take to exit after SIGTERM.
const stopLimit = 20 * time.Second

// Process is one run of the daemon.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error
}

// Start runs a command, with further environment variables and its output in log.
func Start(command, env []string, log io.Writer) (*Process, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), log, log
	// In a group of its own it misses the terminal's ^C, and so is stopped
	// while the server can still take its last reports.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start mbmsd: %w", err)
	}
	p := &Process{cmd: cmd, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.err = cmd.Wait()
	}()
	return p, nil
}

// PID gives the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal.
func (p *Process) Signal(s os.Signal) error { return p.cmd.Process.Signal(s) }

// Exited reports whether the process has ended, and how.
func (p *Process) Exited() (how string, exited bool) {
	select {
	case <-p.done:
		return p.cmd.ProcessState.String(), true
	default:
		return "", false
	}
}

// Kill ends the process with SIGKILL, and waits for that.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited already
	<-p.done
}

// Stop ends the process with SIGTERM, and fails unless it exits with status 0.
func (p *Process) Stop() error {
	_ = p.Signal(syscall.SIGTERM) // likewise
	select {
	case <-p.done:
	case <-time.After(stopLimit):
		p.Kill()
		return errors.New("stop mbmsd: it still ran " + stopLimit.String() + " after SIGTERM")
	}
	if p.err != nil {
		return fmt.Errorf("stop mbmsd: %w", p.err)
	}
	return nil
}
