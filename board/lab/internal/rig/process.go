package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mbmsd/agent/api"
	"mbmsd/board/lab/internal/daemon"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/wait"
)

// Socket is the path of the daemon's API.
func (r *Rig) Socket() string { return filepath.Join(r.Dir, "mbmsd.sock") }

func (r *Rig) logPath() string { return filepath.Join(r.Dir, "mbmsd.log") }

// LogTail gives the last lines that the daemon logged, over all its runs.
func (r *Rig) LogTail(lines int) string {
	log, _ := os.ReadFile(r.logPath()) // there is none before the first Start
	all := slices.Collect(strings.Lines(string(log)))
	return strings.Join(all[max(0, len(all)-lines):], "")
}

// Start runs the daemon, and waits until its API answers and its reports can
// reach the server. It does not wait for the modem.
func (r *Rig) Start(ctx context.Context) error {
	if r.Process != nil {
		return errors.New("start mbmsd: it is running")
	}
	log, err := os.OpenFile(r.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command := append(slices.Clone(r.options.Wrapper), r.options.Mbmsd, "--config", r.ConfigPath())
	if r.Process, err = daemon.Start(command, r.options.Env, log); err != nil {
		return err
	}
	err = r.Await(ctx, "mbmsd's API", func() bool {
		r.API, _ = api.Dial(ctx, r.Socket())
		return r.API != nil
	})
	if err == nil && r.options.Attached {
		err = r.Server.Attach(context.WithoutCancel(ctx), r.API, User, pf.DefaultPublicID)
	}
	if err != nil {
		return err
	}
	return r.AwaitStatus(ctx, "mbmsd's signalling", func(s api.Status) bool { return s.Signalling.Up })
}

// Stop ends the daemon with SIGTERM, if it runs, and fails unless it exits with 0.
func (r *Rig) Stop() error {
	if r.Process == nil {
		return nil
	}
	defer r.forgetProcess()
	return r.Process.Stop()
}

// Kill ends the daemon with SIGKILL, if it runs.
func (r *Rig) Kill() {
	if r.Process != nil {
		r.Process.Kill()
		r.forgetProcess()
	}
}

func (r *Rig) forgetProcess() {
	if r.API != nil {
		_ = r.API.Close() // its peer is gone
	}
	r.Process, r.API = nil, nil
}

// Await is wait.Until, but fails at once if the daemon exits unasked.
func (r *Rig) Await(ctx context.Context, what string, holds func() bool) error {
	var how string
	var exited bool
	err := wait.Until(ctx, what, func() bool {
		if r.Process != nil {
			how, exited = r.Process.Exited()
		}
		return exited || holds()
	})
	if exited {
		return fmt.Errorf("wait for %s: mbmsd ended with %s", what, how)
	}
	return err
}

// Status asks the daemon.
func (r *Rig) Status(ctx context.Context) (api.Status, error) {
	if r.API == nil {
		return api.Status{}, errors.New("mbmsd is not running")
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Limit)
	defer cancel()
	return r.API.Status(ctx)
}

// AwaitStatus waits for a condition on the daemon's status.
func (r *Rig) AwaitStatus(ctx context.Context, what string, holds func(api.Status) bool) error {
	return r.Await(ctx, what, func() bool {
		status, err := r.Status(ctx)
		return err == nil && holds(status)
	})
}
