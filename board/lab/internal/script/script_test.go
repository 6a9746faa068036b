package script

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

func language(out io.Writer) *Language {
	return New(out,
		Command{"set on|off N [WORD...] [list=LIST]", "print", func(a *Args) Action {
			line := fmt.Sprint(Next(a, Is("on")), Next(a, Number(1, 9)), Rest(a, Word), Option(a, "list", List(YesNo), []bool{true}))
			return Do(func() { fmt.Fprintln(out, line) })
		}},
		Command{"set fire", "fail", func(*Args) Action { return func(context.Context) error { return errors.New("it burns") } }},
	)
}

func TestScenarios(t *testing.T) {
	for scenario, want := range map[string]string{
		"\uFEFF# only\r\n\r\n set  on 3 # three":  "true 3 [] [true]\n<nil>",
		"set list=no,yes off 9 a b=c\nquit\nhelp": "false 9 [a b=c] [false true]\n<nil>",
		"set on 1 list=none\nsleep 1ms":           "true 1 [] []\n<nil>",
		"say a b\nset fire\nsay c":                "a b\nfile:2: it burns",
		"say a\nste on 1":                         `file:2: unknown command "ste": help lists the commands`,
		"set on":                                  `file:1: "set on": want set on|off N [WORD...] [list=LIST], or set fire`,
		"quit now":                                `file:1: "quit now": want quit`,
		"set on 10":                               `file:1: set: "10": want a number from 1 to 9`,
		"set on 1 list=yes,ja":                    `file:1: set: list: "ja": want yes or no`,
	} {
		var out strings.Builder
		play, err := language(&out).Load("file", []byte(scenario))
		if err == nil {
			err = play(t.Context())
		}
		if got := out.String() + fmt.Sprint(err); got != want {
			t.Errorf("%q: got %q, want %q", scenario, got, want)
		}
	}
}

func TestTypingGoesOnAfterAnError(t *testing.T) {
	var out strings.Builder
	err := language(&out).Interact(t.Context(), strings.NewReader("set fire\nsay on\nhelp\nquit\nsay never"), &out)
	if got := out.String(); !strings.HasPrefix(got, "error: it burns\non\nset on|off N") || strings.Contains(got, "never") || err == nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTypingEndsWithTheContext(t *testing.T) {
	in, typist := io.Pipe()
	defer typist.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := language(io.Discard).Interact(ctx, in, io.Discard); err != nil {
		t.Error(err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("set on 1 a list=yes # b\nsay c")
	f.Fuzz(func(t *testing.T, scenario string) {
		var out strings.Builder
		if _, err := language(&out).Load("file", []byte(scenario)); out.Len() > 0 || (err != nil && !strings.HasPrefix(err.Error(), "file:")) {
			t.Errorf("printed %q, and gave %v", out.String(), err)
		}
	})
}
