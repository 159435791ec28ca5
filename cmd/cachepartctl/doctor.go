package main

import (
	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/doctor"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func doctorCommand(client *api.Client) *cobra.Command {
	var asJSON, ownRights bool
	var start doctor.Start
	command := &cobra.Command{
		Use:   "doctor",
		Short: "Say what this host can do, and how to remedy each lack",
		Long: `Check privileges, the configuration, resctrl, free classes, counters and BPF.
It needs no daemon and changes nothing. Run it as root. Where cachepartd.service
is installed, the checks run with that unit's rights and settings.

The exit status is 0 only where cachepartd can manage the host: by masks, or with
'masks: optional' or 'masks: off' by placement alone, which needs counters and
several L3 caches. Where only that setting is missing, doctor also predicts what
placement would win, which can take a few seconds.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			proc, err := threads.NewFS("/proc")
			if err != nil {
				return err
			}
			examine := func(start doctor.Start) doctor.Report { return doctor.Examine(proc, topology.Sys, start) }
			var report doctor.Report
			if ownRights {
				report = examine(start)
			} else {
				report = doctor.AsService(examine)
			}
			if !ownRights && report.WantsPrediction() {
				report.AddPrediction(predict(command.Context(), *client))
			}
			if err := show(command.OutOrStdout(), report, asJSON); err != nil || report.CanEnforce {
				return err
			}
			return exit.ErrReported
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.Flags().BoolVar(&ownRights, "own-rights", false, "judge with this shell's rights, not the service's")
	// With these two, doctor tells its copy in the service's sandbox how the service starts.
	command.Flags().StringArrayVar(&start.Flags, "daemon-flag", nil, "")
	command.Flags().BoolVar(&start.MountsResctrl, "mounts-resctrl", false, "")
	command.Flags().Lookup("daemon-flag").Hidden, command.Flags().Lookup("mounts-resctrl").Hidden = true, true
	return command
}
