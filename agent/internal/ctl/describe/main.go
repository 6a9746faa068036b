//go:build ignore

// Describe prints mbmsctl's commands as JSON. The packager makes the manual
// page and shell completion from that. The build tag keeps it from go install.
package main

import (
	"encoding/json"
	"log"
	"os"

	"mbmsd/agent/internal/ctl"
)

func main() {
	flags, commands := ctl.Describe()
	if err := json.NewEncoder(os.Stdout).Encode(map[string]any{"Flags": flags, "Commands": commands}); err != nil {
		log.Fatal(err)
	}
}
