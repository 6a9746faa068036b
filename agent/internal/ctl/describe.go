package ctl

import (
	"flag"
	"strings"
)

// Description is a row of the commands table, for the manual and shell completion.
type Description struct {
	Name, Args, Summary, Details string
	Words                        []string
	Flags                        string // as flag.PrintDefaults lists them
}

// Describe gives the flags that every command takes, and the commands.
func Describe() (commonFlags string, all []Description) {
	for _, cmd := range commands() {
		flags := flag.NewFlagSet(cmd.name, flag.ContinueOnError)
		cmd.setup(flags)
		all = append(all, Description{cmd.name, cmd.args, cmd.summary, cmd.details, cmd.words, listed(flags)})
	}
	return listed((&env{}).flags()), all
}

func listed(flags *flag.FlagSet) string {
	var list strings.Builder
	flags.SetOutput(&list)
	flags.PrintDefaults()
	return list.String()
}
