// Package about says what a program was built from.
package about

import (
	"runtime/debug"
	"strings"
	"time"
)

// Version is the tag or the commit that the program was built from, as the Go tool records it.
func Version() string {
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version[1:]
	}
	return "0.0.0-devel"
}

// Committed is the time of that commit. It is nil outside a repository.
func Committed() *time.Time {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if date, err := time.Parse(time.RFC3339, setting.Value); setting.Key == "vcs.time" && err == nil {
				return &date
			}
		}
	}
	return nil
}
