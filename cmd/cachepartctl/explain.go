package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/explain"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
)

func explainCommand(client *api.Client) *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:   "explain TID",
		Short: "Show a thread's curve, and why it has its domain and class",
		Long: `Show a thread's measured points and fitted curve, why it has its domain and class,
and what the model predicts of the next best choices; or why it is not managed.`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: busyThreads(client),
		RunE: func(command *cobra.Command, args []string) error {
			tid, err := parseTID(args[0])
			if err != nil {
				return err
			}
			explanation, err := explainThread(command.Context(), *client, tid)
			if err != nil {
				return err
			}
			return show(command.OutOrStdout(), explanation, asJSON)
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func explainThread(ctx context.Context, client api.Client, tid int) (explain.Explanation, error) {
	s, _, err := client.Status(ctx)
	if err != nil {
		return explain.Explanation{}, err
	}
	if t, busy := s.Find(tid); busy {
		decision, err := client.Decision(ctx)
		return explain.Busy(s, t, decision), err
	}
	if proc, err := threads.NewFS("/proc"); err == nil && s.Mode != status.Simulated {
		if found, err := proc.Find(tid); err == nil {
			return explain.Unlisted(s, tid, found.Excluded), nil
		}
	}
	return explain.Explanation{}, exit.BadInput(fmt.Errorf("there is no thread %d; 'cachepartctl status' lists the busy ones", tid))
}

func explainWorkload(ctx context.Context, client api.Client, name string) (explain.Explanation, error) {
	s, _, err := client.Status(ctx)
	if err != nil {
		return explain.Explanation{}, err
	}
	if w, _ := s.Workload(name); len(w.Members) > 0 {
		return explainThread(ctx, client, w.Members[0].TID)
	}
	return explain.Explanation{}, exit.BadInput(fmt.Errorf("the workload %q has no lasting thread", name))
}

func parseTID(text string) (int, error) {
	tid, err := strconv.Atoi(text)
	if err != nil || tid <= 0 {
		return 0, exit.BadInput(fmt.Errorf("%q is no thread id; give a number from the TID column of 'cachepartctl status'", text))
	}
	return tid, nil
}

// busyThreads completes a TID in the shell.
func busyThreads(client *api.Client) cobra.CompletionFunc {
	return func(command *cobra.Command, _ []string, _ string) (tids []cobra.Completion, _ cobra.ShellCompDirective) {
		s, _, _ := client.Status(command.Context()) // without a daemon there is nothing to offer
		for _, t := range s.Threads {
			tids = append(tids, strconv.Itoa(t.TID))
		}
		return tids, cobra.ShellCompDirectiveNoFileComp
	}
}
