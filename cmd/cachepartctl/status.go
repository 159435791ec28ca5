package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

func statusCommand(client *api.Client) *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "status",
		Short: "Show the running daemon's mode, plan and threads",
		Long: `Show the daemon's mode and plan, then each L3 domain with its classes and threads.

In the picture of ways a letter is a class, '.' is unpartitioned, and 'x' belongs
to another tool. CURVE is IPC from one way to all, on a scale from half of the
thread's best IPC to all of it. GAIN is the thread's predicted change in speed.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			current, raw, err := client.Status(command.Context())
			if err != nil {
				return err
			}
			text := string(raw)
			if !asJSON {
				text = view.Status(current)
			}
			_, err = fmt.Fprint(command.OutOrStdout(), text)
			return err
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
