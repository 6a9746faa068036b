package at

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mbmsd/modem"
	"mbmsd/modem/at/internal/wire"
)

// dialect is one vendor's eMBMS commands, for the length of one conversation.
// Its methods that take a context run one at a time, without the driver's
// lock; observe and the readers of replies run with it, and only they may
// touch the tracker.
type dialect interface {
	// enable switches eMBMS and its indications on, and stops leftover TMGIs.
	enable(context.Context) error
	// polls lists the harmless queries that tell the radio's state, most urgent first.
	polls() []poll
	// start asks for a TMGI. Unless it fails, the tracker has been or will be
	// told the outcome.
	start(context.Context, modem.Activation) error
	stop(context.Context, modem.TMGI) error
	// disable undoes enable.
	disable(context.Context)
	// observe sees every line, asked for or not, and fails if one of its own is malformed.
	observe(wire.Line) error
}

// poll asks the modem one thing and passes the answer to the tracker.
type poll func(context.Context)

// dialectKind describes a dialect. Each dialect's file registers its own.
type dialectKind struct {
	name string
	// A modem speaks the dialect if one of these harmless queries gets a line named replyName.
	probes      []string
	replyName   string
	unconfirmed bool // tried last
	hasSAIs     bool
	maxActive   int
	attach      func(*driver) dialect
}

var dialectKinds []dialectKind

func register(kind dialectKind) {
	if kind.unconfirmed {
		dialectKinds = append(dialectKinds, kind)
	} else {
		dialectKinds = append([]dialectKind{kind}, dialectKinds...)
	}
}

// Dialects lists the values of Config.Dialect, in the order that they are probed.
//
//go:noinline // a copy at each call costs flash
func Dialects() []string {
	names := make([]string, len(dialectKinds))
	for i, kind := range dialectKinds {
		names[i] = kind.name
	}
	return names
}

func kindNamed(name string) dialectKind { return dialectKinds[slices.Index(Dialects(), name)] }

// detect gives the name of the first dialect that answers, or "".
func (d *driver) detect(ctx context.Context) string {
	for _, kind := range dialectKinds {
		if d.speaks(ctx, kind) == modem.Supported {
			return kind.name
		}
	}
	return ""
}

// speaks takes a bare OK for no evidence: some modems say it to anything.
func (d *driver) speaks(ctx context.Context, kind dialectKind) modem.Support {
	support := modem.Unsupported
	for _, probe := range kind.probes {
		reply := d.ask(ctx, probe, nil)
		if _, named := reply.Last(kind.replyName); named {
			return modem.Supported
		}
		if !isRefusal(reply.Err) {
			support = modem.SupportUnknown
		}
	}
	return support
}

// maxFrequencies is the most carriers that an activation may name.
const maxFrequencies = 5

// counted writes ",<count>,<value>..." for at most limit values.
func counted[T modem.SAI | modem.EARFCN](values []T, limit int) string {
	values = values[:min(len(values), limit)]
	var text strings.Builder
	fmt.Fprintf(&text, ",%d", len(values))
	for _, v := range values {
		fmt.Fprintf(&text, ",%d", v)
	}
	return text.String()
}
