// Package manual writes a program's manual pages from its help.
package manual

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/cachepartd/cachepartd/internal/cli/about"
)

// Command is hidden. It writes the pages of its root command, for that section of the manual.
func Command(section string) *cobra.Command {
	return &cobra.Command{
		Use: "manual FOLDER", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			root := command.Root()
			root.DisableAutoGenTag = true
			for _, sub := range root.Commands() {
				sub.Hidden = sub.Hidden || sub.Name() == "completion" // the completions are installed
			}
			// A version with its commit would run into the date in the footer.
			release, _, _ := strings.Cut(about.Version(), "-")
			return write(root, doc.GenManHeader{Section: section, Source: "cachepartd " + release, Manual: "cachepartd", Date: about.Committed()}, args[0])
		},
	}
}

func write(command *cobra.Command, header doc.GenManHeader, folder string) error {
	for _, sub := range command.Commands() {
		if !sub.IsAvailableCommand() {
			continue
		}
		if err := write(sub, header, folder); err != nil {
			return err
		}
	}
	command.Long = markdown(command.Long)
	var page bytes.Buffer
	if err := doc.GenMan(command, &header, &page); err != nil {
		return err
	}
	// The generator runs a flag and its meaning together, and its own request for no hyphens does not last.
	roff := regexp.MustCompile(`(?m)^(?:\.PP\n)?(\\fB-.*)\n\t`).ReplaceAllString(page.String(), ".TP\n$1\n")
	name := strings.ReplaceAll(command.CommandPath(), " ", "-") + "." + header.Section
	return os.WriteFile(filepath.Join(folder, name), []byte(".nr HY 0\n"+roff), 0o666)
}

// markdown keeps the layout of the help's indented lines, which the generator would fill as prose.
func markdown(help string) string {
	return regexp.MustCompile(`(?m)(?:^  .*\n?)+`).ReplaceAllStringFunc(help, func(lines string) string {
		return "\n```\n" + strings.TrimRight(lines, "\n") + "\n```\n"
	})
}
