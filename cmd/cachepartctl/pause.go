package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

func pauseCommand(client *api.Client) *cobra.Command {
	var length span
	command := &cobra.Command{
		Use:   "pause",
		Short: "Undo every change to the host, and hold",
		Long: `Undo every mask, group and pin, reservations and limits too, and only observe.
The command returns once all is undone, and needs root.

A pause outlasts restarts, upgrades and reboots. It ends with 'resume', or by itself
after the time given with --for. A second pause replaces the first. A dry run or a
simulation has a pause of its own, which ends when it stops.`,
		Example: "  sudo cachepartctl pause --for 2h",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			s, err := client.Pause(command.Context(), time.Duration(length))
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(command.OutOrStdout(), pausedText(s))
			return err
		},
	}
	command.Flags().Var(&length, "for", "end the pause after this long, such as 2h or 3d (default: never)")
	command.Flag("for").DefValue = ""
	return command
}

func pausedText(s status.Status) string {
	text := printable.Wrap("paused: ", "every mask, group and pin is undone until "+s.PauseEnd())
	if !s.PauseSaved {
		text += printable.Wrap("note: ", "the pause is not saved, so it will not outlast a restart of this daemon")
	}
	return text
}

func resumeCommand(client *api.Client) *cobra.Command {
	return &cobra.Command{
		Use:   "resume",
		Short: "End a pause",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if err := client.Resume(command.Context()); err != nil {
				return err
			}
			_, err := fmt.Fprintln(command.OutOrStdout(), "resumed")
			return err
		},
	}
}
