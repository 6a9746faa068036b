// Package script is the lab's command language: one command a line, made of
// words and name=value options, with # before a comment.
package script

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"mbmsd/agent/mcptt/text"
	"mbmsd/board/lab/internal/wait"
)

// Action is a command, ready to run.
type Action func(context.Context) error

// Command is one verb of the language.
type Command struct {
	// Usage is both the help and the grammar, as in
	// "notice suspending|revoked TMGI... [mch=N]". After the name, a lower-case
	// word is a choice among literals and an upper-case one is a value. The last
	// may end in "..." to repeat; brackets mark what may be left out.
	Usage string
	Help  string
	// Prepare reads the arguments and does nothing else, so that a whole
	// scenario can be checked before any of it runs.
	Prepare func(*Args) Action
}

func (c Command) name() string {
	name, _, _ := strings.Cut(c.Usage, " ")
	return name
}

var errQuit = errors.New("quit")

// Language is a set of commands.
type Language struct{ commands []Command }

// New adds help, say, sleep and quit to the given commands. They print to out.
func New(out io.Writer, commands ...Command) *Language {
	l := &Language{}
	l.commands = slices.Concat(commands, []Command{
		{"say TEXT...", "print a line", func(a *Args) Action {
			line := strings.Join(Rest(a, Word), " ")
			return Do(func() { fmt.Fprintln(out, line) })
		}},
		{"sleep DURATION", "wait, as in 500ms or 2s", func(a *Args) Action {
			d := Next(a, time.ParseDuration)
			return func(ctx context.Context) error { return wait.Sleep(ctx, d) }
		}},
		{"help", "list the commands", func(*Args) Action { return Do(func() { l.Help(out) }) }},
		{"quit", "end", func(*Args) Action { return func(context.Context) error { return errQuit } }},
	})
	return l
}

// Do makes an Action of something that is quick and cannot fail.
func Do(f func()) Action { return func(context.Context) error { f(); return nil } }

// Help lists the commands.
func (l *Language) Help(out io.Writer) {
	for _, c := range l.commands {
		fmt.Fprintf(out, "%s\n    %s\n", c.Usage, c.Help)
	}
}

// prepare reads one line. Several commands may share a name if their first
// choices differ.
func (l *Language) prepare(line string) (Action, error) {
	words := strings.Fields(line)
	if i := slices.IndexFunc(words, func(w string) bool { return w[0] == '#' }); i >= 0 {
		words = words[:i]
	}
	if len(words) == 0 {
		return Do(func() {}), nil
	}
	var usages []string
	for _, c := range l.commands {
		if c.name() != words[0] {
			continue
		}
		args, fits := match(strings.Fields(c.Usage)[1:], words[1:])
		if !fits {
			usages = append(usages, c.Usage)
			continue
		}
		action := c.Prepare(args)
		if args.err != nil {
			return nil, fmt.Errorf("%s: %w", c.name(), args.err)
		}
		return action, nil
	}
	if len(usages) == 0 {
		return nil, fmt.Errorf("unknown command %.40q: help lists the commands", words[0])
	}
	return nil, fmt.Errorf("%.80q: want %s", strings.Join(words, " "), strings.Join(usages, ", or "))
}

// Load checks a whole scenario and gives an Action that runs it, up to the
// first command that fails. Errors begin with name and the line number.
func (l *Language) Load(name string, scenario []byte) (Action, error) {
	scenario, err := text.Decode(scenario)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var actions []Action
	for i, line := range strings.Split(string(scenario), "\n") {
		action, err := l.prepare(line)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, i+1, err)
		}
		actions = append(actions, action)
	}
	return func(ctx context.Context) error {
		for i, action := range actions {
			switch err := action(ctx); {
			case errors.Is(err, errQuit):
				return nil
			case err != nil:
				return fmt.Errorf("%s:%d: %w", name, i+1, err)
			}
		}
		return nil
	}, nil
}

// Interact runs commands as they are typed, until quit, the end of input or the
// end of ctx. A command that fails is reported to errOut and the next is read;
// the error at the end counts them.
func (l *Language) Interact(ctx context.Context, in io.Reader, errOut io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	scanner, failed := bufio.NewScanner(in), 0
	for scanned := make(chan bool, 1); ; {
		go func() { scanned <- scanner.Scan() }()
		select {
		case <-ctx.Done():
			return nil
		case more := <-scanned:
			if !more {
				return errors.Join(scanner.Err(), failures(failed))
			}
		}
		action, err := l.prepare(strings.TrimPrefix(scanner.Text(), "\uFEFF"))
		if err == nil {
			err = action(ctx)
		}
		if errors.Is(err, errQuit) {
			return failures(failed)
		}
		if err != nil {
			failed++
			fmt.Fprintln(errOut, "error:", err)
		}
	}
}

func failures(n int) error {
	if n == 0 {
		return nil
	}
	return fmt.Errorf("%d of the commands failed", n)
}
