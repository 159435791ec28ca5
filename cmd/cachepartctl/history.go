package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/lookup"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/history"
)

// historyFlags say which history to read, and how much of it.
type historyFlags struct {
	since span
	dir   string
}

func (f *historyFlags) add(command *cobra.Command) {
	f.since = span(24 * time.Hour)
	command.Flags().Var(&f.since, "since", "how far to look back, such as 90m or 7d")
	command.Flags().StringVar(&f.dir, "history-dir", "", "read this `folder` (default: ask the daemon, or else read the configured one)")
}

func (f *historyFlags) read(ctx context.Context, client api.Client) (history.Answer, error) {
	now, dir := time.Now(), f.dir
	since := now.Add(-time.Duration(f.since))
	if dir == "" {
		if answer, err := client.History(ctx, since); !errors.Is(err, api.ErrNoDaemon) {
			return answer, err
		}
		dir = config.HistoryDir()
	}
	answer, err := history.Read(dir, since, now)
	switch {
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("no permission for %s; use sudo. Members of socket_group can read the history while the daemon runs", dir)
	case err != nil && f.dir != "":
		err = exit.BadInput(fmt.Errorf("%w; give --history-dir the folder that the daemon had as history_dir", err))
	case errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("no cachepartd is listening, and there is no history in %s; start the service, or name a folder with --history-dir. "+
			"A dry run or a simulation leaves one behind only if it is given that flag", dir)
	}
	return answer, err
}

func historyCommand(client *api.Client) *cobra.Command {
	var f historyFlags
	var asJSON bool
	command := &cobra.Command{
		Use:   "history [NAME]",
		Short: "Show past decisions, and each workload's ways, gain and occupancy",
		Long: `List plans, verdicts, withdrawals, released pins, trials and restarts, each with its
reason, and each workload's ways, occupancy and gain over time. Ways in brackets were
only proposed. NAME is a workload, a unit, a cgroup, a container's ID or a command.

It works with the daemon stopped.`,
		Example: `  cachepartctl history
  cachepartctl history postgresql --since 7d --json`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: workloadNames(client),
		RunE: func(command *cobra.Command, args []string) error {
			answer, err := f.read(command.Context(), *client)
			if err == nil && len(args) > 0 {
				err = narrow(&answer, args[0])
			}
			switch {
			case err != nil:
			case asJSON:
				err = printable.WriteJSON(command.OutOrStdout(), answer)
			default:
				_, err = io.WriteString(command.OutOrStdout(), view.History(answer, len(args) > 0))
			}
			return err
		},
	}
	f.add(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

// narrow keeps the workloads that fit the name, their events, and those of the whole host.
func narrow(a *history.Answer, name string) error {
	var known []lookup.Identity
	for _, w := range a.Workloads {
		id := lookup.Identity{Name: w.Name}
		if w.Cgroup != nil {
			id.Cgroup, id.Commands = *w.Cgroup, []string{*w.Command, *w.Program}
		}
		known = append(known, id)
	}
	all, names := a.Workloads, []string{name}
	a.Workloads = []history.Workload{}
	for _, i := range lookup.Find(name, known) {
		a.Workloads, names = append(a.Workloads, all[i]), append(names, all[i].Name)
	}
	concerns := func(e status.Event) bool {
		return slices.ContainsFunc(e.Workloads, func(w string) bool { return slices.Contains(names, w) })
	}
	if len(a.Workloads) == 0 && !slices.ContainsFunc(a.Events, concerns) {
		return exit.BadInput(lookup.Unknown(name, known, "'cachepartctl history' lists those of that time, and --since looks further back"))
	}
	a.Events = slices.DeleteFunc(a.Events, func(e status.Event) bool { return len(e.Workloads) > 0 && !concerns(e) })
	return nil
}
