package main

import (
	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/doctor"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func doctorCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "doctor",
		Short: "Say what this host can do, and how to remedy each lack",
		Long: `Check privileges, the configuration, resctrl, free classes, counters and BPF.
It needs no daemon and changes nothing. Run it as root.

The exit status is 0 only where cachepartd can partition the cache.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			proc, err := threads.NewFS("/proc")
			if err != nil {
				return err
			}
			report := doctor.Examine(proc, topology.Sys)
			if err := show(command.OutOrStdout(), report, asJSON); err != nil || report.CanEnforce {
				return err
			}
			return exit.ErrReported
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}
