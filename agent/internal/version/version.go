// Package version says which release this is.
package version

import "runtime/debug"

// stamped is set by the packager: -ldflags "-X mbmsd/agent/internal/version.stamped=1.2.3".
var stamped string

// String gives the packager's version, or else the Go toolchain's, or else "devel".
func String() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
