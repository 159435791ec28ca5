package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

func statusCommand(client *api.Client) *cobra.Command {
	var asJSON, threads bool
	command := &cobra.Command{
		Use:   "status",
		Short: "Show the running daemon's mode, plan and workloads",
		Long: `Show the daemon's mode and plan, its workloads, and each L3 domain with its classes.

DEMAND is the CPUs that a workload got or waited for. CURVE is its IPC from one way
to all, on a scale from half of its best IPC to all of it. SOURCE says whether that
was measured, estimated or simulated. PREDICTED and MEASURED are its change in speed
over the host left alone, or over the reservations and limits alone if there are any.
OCCUPANCY and BANDWIDTH are measured by resctrl's monitors.
In the picture of ways a letter is a class, '.' is unpartitioned, and 'x' belongs
to another tool.

On a host that is managed by placement alone, ON L3 lists the domains that a
workload runs in. Without counters, GOT is the CPUs that it got, STEAL the share
of the wanted CPU time that the hypervisor withheld in its domains, and L3s how
many domains it runs in. On both kinds of host, a column that no workload fills
is left out.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			current, raw, err := client.Status(command.Context())
			if err != nil {
				return err
			}
			text := string(raw)
			if !asJSON {
				text = view.Status(current, threads)
			}
			_, err = fmt.Fprint(command.OutOrStdout(), text)
			return err
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.Flags().BoolVar(&threads, "threads", false, "list each workload's active threads")
	return command
}
