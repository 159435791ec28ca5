//go:build manual

package main

import (
	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/manual"
)

// addManual is for the build that packaging/install runs to write the manual pages.
func addManual(root *cobra.Command) { root.AddCommand(manual.Command("8")) }
