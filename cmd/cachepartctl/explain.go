package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/explain"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

func explainCommand(client *api.Client) *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "explain NAME",
		Short: "Show a workload's curve, what it got and why, and what it gained",
		Long: `Show a workload's curve, which ways it got and why, who shares them, its measured
gain or loss, and what is predicted of the next best choices. For something
that is not managed, show why, and which setting would change that. On a host
that is managed by placement alone, show its L3 caches and who shares them.

NAME is the first of these that fits:
  a thread's ID, even an idle one's            4121
  a workload, as status shows it               postgresql.service, job/4711
  a virtual machine, in any of its boots       db-prod, qemu-3-db-prod
  a unit, a cgroup, or one part of its path    postgresql, system.slice
  a namespace, a pod or a container            shop/web-0, web-0
  8 or more digits of a container's ID         3f2a9c1b
  a command, its path, or a thread's name      postgres
If it fits several workloads, the busiest is explained and the others are named.`,
		Example: `  cachepartctl explain postgresql
  cachepartctl explain 4121 --json`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: workloadNames(client),
		RunE: func(command *cobra.Command, args []string) error {
			explanation, err := explainName(command.Context(), *client, args[0])
			if err != nil {
				return err
			}
			return show(command.OutOrStdout(), explanation, asJSON)
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func explainName(ctx context.Context, client api.Client, name string) (explain.Explanation, error) {
	s, _, err := client.Status(ctx)
	if err != nil {
		return explain.Explanation{}, err
	}
	subject, err := subjectOf(s, name)
	if err != nil {
		return explain.Explanation{}, err
	}
	decision, err := client.Decision(ctx)
	return explain.Of(s, subject, decision), err
}

// subjectOf looks beyond the status only if that is of the real host.
func subjectOf(s status.Status, name string) (lookup.Subject, error) {
	var tasks lookup.Tasks
	if s.Mode != status.Simulated {
		tasks = lookup.TasksIn("/proc")
	}
	subject, err := lookup.Resolve(name, s, tasks)
	return subject, exit.BadInput(err)
}

// workloadNames completes a name in the shell, or a TID once a digit has been typed.
func workloadNames(client *api.Client) cobra.CompletionFunc {
	return func(command *cobra.Command, _ []string, typed string) (offers []cobra.Completion, _ cobra.ShellCompDirective) {
		s, _, _ := client.Status(command.Context()) // without a daemon there is nothing to offer
		for _, w := range s.Workloads {
			if shellSafe(w.Name) {
				offers = append(offers, w.Name)
			}
		}
		if _, err := strconv.Atoi(typed); err == nil {
			for _, t := range s.Threads {
				offers = append(offers, strconv.Itoa(t.TID))
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp
	}
}

// shellSafe is false for a name that a shell's completion might expand or run. Any user can choose a name.
func shellSafe(name string) bool {
	return printable.Text(name) == name && !strings.ContainsAny(name, "$`\\\"'(){}<>|&;!*?~ ")
}
