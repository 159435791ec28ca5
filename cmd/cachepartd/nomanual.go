//go:build !manual

package main

import "github.com/spf13/cobra"

// addManual adds nothing, so that the daemon, which runs as root, holds no Markdown parser.
func addManual(*cobra.Command) {}
