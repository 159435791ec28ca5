package main

import (
	"errors"
	"log/slog"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/logs"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func cleanupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cleanup",
		Short: "Undo what a dead daemon left; safe to repeat",
		Args:  cobra.NoArgs,
		RunE: func(_ *cobra.Command, _ []string) error {
			if os.Geteuid() != 0 {
				return errors.New("cleanup needs root; use sudo")
			}
			proc, err := threads.NewFS("/proc")
			if err != nil {
				return err
			}
			log, queue := logs.New(os.Stderr, slog.LevelInfo)
			defer queue.Close()
			_, lock, err := enforce.TakeOver(proc, topology.Sys, journal.Dir, log)
			if err != nil {
				return err
			}
			return lock.Close()
		},
	}
	// Undoing depends on no setting, but a caller may pass the flags that the daemon had.
	config.AddFlags(command.Flags())
	command.Flags().VisitAll(func(flag *pflag.Flag) { flag.Hidden = true })
	command.PreRunE = func(command *cobra.Command, _ []string) error {
		if command.Flags().Changed("dry-run") || command.Flags().Changed("simulate") {
			return exit.BadInput(errors.New("cleanup always acts on this host; leave out --dry-run and --simulate"))
		}
		return nil
	}
	return command
}
