// Package sandbox runs the lab in user and network namespaces of its own, where
// it can make links and routes without root and nothing leaves the machine.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
)

// ErrForbidden says that this machine grants no usable namespaces.
var ErrForbidden = errors.New("user and network namespaces are not available")

const (
	// marker holds the network namespace that the first process stayed in.
	marker = "MBMSLAB_OUTER_NETWORK"
	// exitPowerless is how the second process tells of namespaces that came
	// without capabilities, as they do under some security modules.
	exitPowerless = 77
)

func network() string {
	name, _ := os.Readlink("/proc/self/ns/net")
	return name
}

// Entered reports whether this process was started by Run, and if so raises its
// loopback. Should that be refused, the process exits and Run gives ErrForbidden.
func Entered() bool {
	if outer := os.Getenv(marker); outer == "" || outer == network() {
		return false
	}
	if netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}) != nil {
		os.Exit(exitPowerless)
	}
	return true
}

// Run starts this program again in new namespaces, with more environment
// variables, and gives its exit status. When ctx ends, it gets SIGTERM.
func Run(ctx context.Context, env ...string) (status int, err error) {
	self, err := os.Executable()
	if err != nil || network() == "" {
		return 0, fmt.Errorf("%w: /proc/self cannot be read", ErrForbidden)
	}
	cmd := exec.CommandContext(ctx, self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = slices.Concat(os.Environ(), env, []string{marker + "=" + network()})
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   syscall.SIGTERM,
	}
	switch err := cmd.Run(); {
	case errors.Is(err, syscall.ENOSPC): // which here has nothing to do with disks
		return 0, fmt.Errorf("%w: a limit in /proc/sys/user forbids more", ErrForbidden)
	case cmd.ProcessState == nil && ctx.Err() == nil:
		return 0, fmt.Errorf("%w: %w", ErrForbidden, err)
	case cmd.ProcessState == nil || !cmd.ProcessState.Exited():
		return 0, fmt.Errorf("run in namespaces: %w", err)
	case cmd.ProcessState.ExitCode() == exitPowerless:
		return 0, fmt.Errorf("%w: they come without the right to set up links", ErrForbidden)
	}
	return cmd.ProcessState.ExitCode(), nil
}
