// Package about gives a program its --version and its manual pages.
package about

import (
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// Add gives the root command --version, and a hidden command that writes the manual pages of that section.
func Add(root *cobra.Command, section string) {
	root.Version, root.DisableAutoGenTag = Version(), true
	root.AddCommand(&cobra.Command{
		Use: "manual FOLDER", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			header := doc.GenManHeader{Section: section, Source: "cachepartd " + root.Version, Manual: "cachepartd", Date: committed()}
			return doc.GenManTree(root, &header, args[0])
		},
	})
}

// Version is the tag or the commit that the program was built from, as the Go tool records it.
func Version() string {
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version[1:]
	}
	return "0.0.0-devel"
}

// committed dates the pages, so that a build repeats. It is nil outside a repository.
func committed() *time.Time {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if date, err := time.Parse(time.RFC3339, setting.Value); setting.Key == "vcs.time" && err == nil {
				return &date
			}
		}
	}
	return nil
}
