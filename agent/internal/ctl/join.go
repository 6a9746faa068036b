package ctl

import (
	"context"
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
)

var joinCommand = command{
	name:    "join",
	args:    "GROUP SESSION_ID",
	summary: "Take part in a group session, and print its events",
	details: `The session lasts until this command is interrupted or 'mbmsctl leave' ends it.
An address is 192.0.2.1:6000 or [2001:db8::1]:6000. For example:

  mbmsctl join sip:fire@example.org sip:1@example.org --deliver 127.0.0.1:6000`,
	setup: func(flags *flag.FlagSet) runner {
		session := sessionFlags(flags)
		asJSON := flags.Bool("json", false, "print one JSON object a line")
		return func(ctx context.Context, e *env, args []string) error {
			if len(args) != 2 {
				return usagef("join wants a group and a session id")
			}
			uris, err := parseEach(args, mcptt.ParseURI)
			if err != nil {
				return err
			}
			if len(session.Deliver) == 0 {
				return usagef("join wants --deliver, to say where the voice goes")
			}
			session.Group, session.SessionID = uris[0], uris[1]
			return unlessInterrupted(ctx, e.join(ctx, *session, *asJSON))
		}
	},
}

var leaveCommand = command{
	name:    "leave",
	args:    "SESSION_ID",
	summary: "End a session that 'mbmsctl join' or a call client holds",
	details: "A standing session ends only by a change to the configuration.",
	setup: flagless(func(ctx context.Context, e *env, args []string) error {
		if len(args) != 1 {
			return usagef("leave wants one session id")
		}
		uris, err := parseEach(args, mcptt.ParseURI)
		if err != nil {
			return err
		}
		return e.ask(ctx, func(ctx context.Context, client *api.Client) error { return client.Leave(ctx, uris[0]) })
	}),
}

func sessionFlags(flags *flag.FlagSet) *api.Session {
	s := new(api.Session)
	list := func(name, usage string, into *[]string) {
		flags.Func(name, usage+"; may be repeated", func(text string) error {
			*into = append(*into, text)
			return nil
		})
	}
	number := func(name, usage string, limit uint64, set func(uint64)) {
		flags.Func(name, usage, func(text string) error {
			n, err := strconv.ParseUint(text, 0, 64)
			if err != nil || n > limit {
				return fmt.Errorf("want a number from 0 to %d", limit)
			}
			set(n)
			return nil
		})
	}
	list("deliver", "send the voice to `ADDRESS`", &s.Deliver)
	list("deliver-floor", "send floor messages to `ADDRESS`", &s.DeliverFloor)
	flags.StringVar(&s.Unicast, "unicast", "", "take the unicast copy at `ADDRESS`, and merge it")
	flags.StringVar(&s.Interface, "interface", "", "deliver to multicast groups on the interface `NAME`")
	number("ttl", "deliver to multicast groups with a TTL of `N`", math.MaxUint8, func(n uint64) { s.TTL = uint8(n) })
	number("own-ssrc", "do not deliver the user's own voice, which has `SSRC`", math.MaxUint32, func(n uint64) { s.OwnSSRC = new(mcptt.SSRC(n)) })
	return s
}

func (e *env) join(ctx context.Context, session api.Session, asJSON bool) error {
	client, err := e.dial(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	callCtx, cancel := promptly(ctx)
	defer cancel()
	if err := client.Join(callCtx, session); err != nil {
		return err
	}
	// Subscribing only now keeps a former holder's "left" from being taken for ours.
	present, later, err := subscribe(ctx, client)
	if err != nil {
		return err
	}
	ours := func(event api.Event) bool {
		return event.Kind == api.KindSession && event.SessionID == session.SessionID
	}
	if !slices.ContainsFunc(present, ours) {
		present = []api.Event{{Kind: api.KindSession, SessionID: session.SessionID, Group: session.Group, State: api.StateLeft}}
	}
	var latest api.Event
	return visitor(func(event api.Event) (bool, error) {
		switch {
		case ours(event):
			latest = event
		case event.Kind == api.KindPaging && event.Group.Same(session.Group):
		case event.Kind == api.KindSuspension && event.TMGI != nil && latest.TMGI != nil && *event.TMGI == *latest.TMGI:
		default:
			return false, nil
		}
		return latest.State == api.StateLeft, e.printEvent(event, asJSON)
	}).visit(present, later)
}
