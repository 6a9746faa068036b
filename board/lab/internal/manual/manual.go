// Package manual makes man pages and shell completion from what the programs
// say of themselves, and from Markdown.
package manual

import (
	"fmt"
	"regexp"
	"strings"
)

// Program is a command line's grammar.
type Program struct {
	Name     string
	Flags    Flags // those that need no command, or go with any
	Commands []Command
}

// Command is a subcommand.
type Command struct {
	Name, Args, Summary, Details string
	Words                        []string // what its first argument may be, if that is a fixed set
	Flags                        Flags
}

// Flags is what flag.PrintDefaults prints.
type Flags string

type option struct{ name, value, usage string }

var optionLines = regexp.MustCompile(`(?m)^  -(\S+) ?(\S*)\s*\t(.*)$`)

func (f Flags) options() (all []option) {
	for _, m := range optionLines.FindAllStringSubmatch(string(f), -1) {
		all = append(all, option{name: "--" + m[1], value: m[2], usage: m[3]})
	}
	return all
}

// Page gives the program's man page: the Markdown, with the options and commands
// put in before its first section after Description.
func (p Program) Page(section int, version, markdown string) []byte {
	var own strings.Builder
	if list := p.Flags.roff(); list != "" {
		own.WriteString(".SH OPTIONS\n" + list)
	}
	if len(p.Commands) > 0 {
		own.WriteString(".SH COMMANDS\n")
	}
	for _, c := range p.Commands {
		fmt.Fprintf(&own, ".SS \"%s\"\n%s\n", literal(strings.TrimSpace(c.Name+" "+c.Args)), inline(strings.ToUpper(c.Summary[:1])+c.Summary[1:]+"."))
		own.WriteString(helpText(c.Details) + c.Flags.roff())
	}
	head, rest, _ := strings.Cut(markdown, "## Description\n")
	description, tail, _ := strings.Cut(rest, "\n## ")
	return []byte(title(p.Name, section, version) + roff(head+"## Description\n"+description) + own.String() + roff("## "+tail))
}

// FilePage gives the man page of a file format. The Markdown's own title is dropped.
func FilePage(name, summary, version, markdown string) []byte {
	_, body, _ := strings.Cut(markdown, "\n")
	return []byte(title(name, 5, version) + roff("## Name\n\n"+name+" - "+summary+"\n\n## Description\n"+body))
}

func (f Flags) roff() string {
	var out strings.Builder
	for _, o := range f.options() {
		fmt.Fprintf(&out, ".TP\n\\fB%s\\fR \\fI%s\\fR\n\\&%s\n", literal(o.name), literal(o.value), literal(o.usage))
	}
	return out.String()
}

// helpText keeps the layout of paragraphs that have indented lines.
func helpText(text string) string {
	var out strings.Builder
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		lines := strings.Split(paragraph, "\n")
		if strings.Contains("\n"+paragraph, "\n ") {
			out.WriteString(example(lines))
		} else if paragraph != "" {
			out.WriteString(".PP\n\\&" + literal(strings.Join(lines, " ")) + "\n")
		}
	}
	return out.String()
}
