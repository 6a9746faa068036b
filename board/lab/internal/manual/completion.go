package manual

import (
	"fmt"
	"slices"
	"strings"
)

func (o option) takesFile() bool { return slices.Contains([]string{"FILE", "PATH", "DIR"}, o.value) }

func (c Command) takesFile() bool {
	return strings.Contains(c.Args, "FILE") || strings.Contains(c.Args, "SCENARIO")
}

// quote is for bash and zsh. Fish reads it alike, since no backslash is left inside.
func quote(text string) string {
	return "'" + strings.NewReplacer("'", `'\''`, `\`, `'\\'`).Replace(text) + "'"
}

// Bash gives a completion script. Where it offers nothing, bash offers files.
func (p Program) Bash() []byte {
	var valued, names []string
	words := func(flags Flags, more []string) string {
		all := slices.Clone(more)
		for _, o := range flags.options() {
			if all = append(all, o.name); o.value != "" {
				valued = append(valued, o.name)
			}
		}
		return quote(strings.Join(all, " "))
	}
	var cases strings.Builder
	for _, c := range p.Commands {
		names = append(names, c.Name)
		fmt.Fprintf(&cases, "\t\t%s) words=%s; break ;;\n", c.Name, words(c.Flags+p.Flags, c.Words))
	}
	first := words(p.Flags, names)
	slices.Sort(valued)
	return fmt.Appendf(nil, `_%[1]s() {
	local word words=%[2]s
	[[ " %[3]s " == *" $3 "* ]] && return
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		case $word in
%[4]s		esac
	done
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$2")
}
complete -o default -F _%[1]s %[1]s
`, p.Name, first, strings.Join(slices.Compact(valued), " "), &cases)
}

// Zsh gives a completion function.
func (p Program) Zsh() []byte {
	if len(p.Commands) == 0 {
		return fmt.Appendf(nil, "#compdef %s\n_arguments%s\n", p.Name, p.Flags.zsh())
	}
	var names, cases strings.Builder
	for _, c := range p.Commands {
		names.WriteString("\t" + quote(c.Name+":"+c.Summary) + "\n")
		operand := ""
		if c.Words != nil {
			operand = " " + quote("1:argument:("+strings.Join(c.Words, " ")+")")
		} else if c.takesFile() {
			operand = " '*:file:_files'"
		}
		fmt.Fprintf(&cases, "rest:%s) _arguments '--help[describe the command]'%s%s ;;\n", c.Name, (c.Flags + p.Flags).zsh(), operand)
	}
	return fmt.Appendf(nil, `#compdef %s
local curcontext=$curcontext state line
local -a subcommands=(
%s)
_arguments -C%s '1: :->command' '*:: :->rest'
case $state:$line[1] in
command:*) _describe command subcommands ;;
%sesac
`, p.Name, &names, p.Flags.zsh(), &cases)
}

func (f Flags) zsh() string {
	var specs strings.Builder
	for _, o := range f.options() {
		spec := o.name + "[" + strings.NewReplacer("[", `\[`, "]", `\]`).Replace(o.usage) + "]"
		if o.takesFile() {
			spec += ":file:_files"
		} else if o.value != "" {
			spec += ":" + strings.ReplaceAll(o.value, ":", `\:`) + ": "
		}
		specs.WriteString(" \\\n\t" + quote(spec))
	}
	return specs.String()
}

// Fish gives a completion script.
func (p Program) Fish() []byte {
	var out []byte
	add := func(format string, args ...any) {
		out = fmt.Appendf(out, "complete -c "+p.Name+format+"\n", args...)
	}
	addFlags := func(when string, flags Flags) {
		for _, o := range flags.options() {
			value := ""
			if o.takesFile() {
				value = " -rF"
			} else if o.value != "" {
				value = " -x"
			}
			add("%s -l %s%s -d %s", when, o.name[2:], value, quote(o.usage))
		}
	}
	add(" -f")
	addFlags("", p.Flags)
	var names []string
	for _, c := range p.Commands {
		names = append(names, c.Name)
	}
	for _, c := range p.Commands {
		add(" -n 'not __fish_seen_subcommand_from %s' -a %s -d %s", strings.Join(names, " "), c.Name, quote(c.Summary))
		when := " -n '__fish_seen_subcommand_from " + c.Name + "'"
		addFlags(when, c.Flags)
		if c.Words != nil {
			add("%s -a %s", when, quote(strings.Join(c.Words, " ")))
		} else if c.takesFile() {
			add("%s -F", when)
		}
	}
	return out
}
