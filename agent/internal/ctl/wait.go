package ctl

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"time"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

const redialPause = 50 * time.Millisecond

var waitCommand = command{
	name:    "wait",
	args:    "CONDITION [NAME]",
	words:   []string{"ready", "modem", "listening", "not-listening", "broadcast", "unicast"},
	summary: "Wait until something is so",
	details: `  ready                 the daemon answers
  modem                 the modem is ready
  listening [TMGI]      that bearer, or any, is being listened to
  not-listening [TMGI]  that bearer, or any, is known but not listened to
  broadcast [URI]       that session or group, or any, is on broadcast
  unicast [URI]         that session or group, or any, is on unicast

It succeeds at once if that is already so, and notices even a brief change. It
also waits for the daemon to start or to come back.`,
	setup: func(flags *flag.FlagSet) runner {
		timeout := flags.Duration("timeout", 30*time.Second, "fail after `DURATION`; 0 waits for ever")
		return func(ctx context.Context, e *env, args []string) error {
			c, err := parseCondition(args)
			if err != nil {
				return err
			}
			if *timeout < 0 {
				return usagef("--timeout %v is negative", *timeout)
			}
			if *timeout > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeoutCause(ctx, *timeout, fmt.Errorf("gave up after %v", *timeout))
				defer cancel()
			}
			if err := e.wait(ctx, c); err != nil {
				return fmt.Errorf("wait %s: %w", strings.Join(args, " "), err)
			}
			return nil
		}
	},
}

// condition is a state that some subject is to reach.
type condition struct {
	about  func(api.Event) bool
	holds  func(api.Event) bool
	absent string // why it does not hold while no event is about the subject
}

func parseCondition(args []string) (c condition, err error) {
	if len(args) == 0 {
		return c, usagef("wait wants a condition")
	}
	word, names := args[0], args[1:]
	if allowed := pick(word == "ready" || word == "modem", 0, 1); len(names) > allowed {
		return c, usagef("wait %s: %q is one argument too many", word, names[allowed])
	}
	switch word {
	case "ready", "modem":
		return condition{
			about: func(e api.Event) bool { return e.Kind == api.KindModem },
			holds: func(e api.Event) bool { return word == "ready" || e.State == "ready" },
		}, nil
	case string(api.Broadcast), string(api.Unicast):
		return pathCondition(api.Path(word), names)
	}
	return bearerCondition(word, names)
}

func pathCondition(path api.Path, names []string) (condition, error) {
	uris, err := parseEach(names, mcptt.ParseURI)
	wanted := func(e api.Event) bool { return len(uris) == 0 || uris[0] == e.SessionID || uris[0].Same(e.Group) }
	return condition{
		about:  func(e api.Event) bool { return e.Kind == api.KindSession && wanted(e) },
		holds:  func(e api.Event) bool { return e.Path == path && e.State != api.StateLeft },
		absent: "no " + when(len(uris) > 0, "such ") + "session is joined",
	}, err
}

func bearerCondition(state string, names []string) (condition, error) {
	tmgis, err := parseEach(names, modem.ParseTMGI)
	return condition{
		about: func(e api.Event) bool {
			return e.Kind == api.KindBearer && e.TMGI != nil && (len(tmgis) == 0 || tmgis[0].In(e.TMGI.PLMN) == e.TMGI.In(tmgis[0].PLMN))
		},
		holds:  func(e api.Event) bool { return e.State == state },
		absent: "no " + when(len(tmgis) > 0, "such ") + "bearer is announced",
	}, err
}

func (e *env) wait(ctx context.Context, c condition) error {
	why := "mbmsd did not answer"
	for {
		err := e.waitOnce(ctx, c, &why)
		if err == nil || ctx.Err() == nil && !passing(err) {
			return err
		}
		if passing(err) {
			why = err.Error()
		}
		if !pause(ctx, redialPause) {
			return fmt.Errorf("%w; %s", context.Cause(ctx), why)
		}
	}
}

// waitOnce waits for as long as one connection lasts, and keeps why up to date.
func (e *env) waitOnce(ctx context.Context, c condition, why *string) error {
	client, err := e.dial(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	present, later, err := subscribe(ctx, client)
	if err != nil {
		return err
	}
	*why = c.absent
	return visitor(func(event api.Event) (bool, error) {
		if !c.about(event) {
			return false, nil
		}
		*why = "last seen: " + strings.Join(strings.Fields(eventLine(event).render(false, math.MaxInt)), " ")
		return c.holds(event), nil
	}).visit(present, later)
}

// passing reports whether an error is one that a starting, stopping or busy daemon
// gives. Its socket is closed to others for an instant after it appears.
func passing(err error) bool {
	for _, cause := range []error{errNotRunning, fs.ErrPermission, errNoAnswer, api.ErrDisconnected, api.ErrLimit, api.ErrFailed} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return false
}
