package main

import (
	"cmp"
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
	now          time.Time
	since, until moment
	dir          string
}

func (f *historyFlags) add(command *cobra.Command) {
	f.now = time.Now()
	f.since.now, f.until.now = f.now, f.now
	command.Flags().Var(&f.since, "since", `start at this time, such as 7d, yesterday or "2026-03-01 02:00" (default: 24h before the end)`)
	command.Flags().Var(&f.until, "until", `end at this time, such as 03:00 or "2h ago" (default: now)`)
	command.Flags().StringVar(&f.dir, "history-dir", "", "read this `folder` (default: ask the daemon, or else read the configured one)")
}

func (f *historyFlags) period() history.Period {
	end := cmp.Or(f.until.at, f.now)
	return history.Period{Since: cmp.Or(f.since.at, end.Add(-24*time.Hour)), Until: f.until.at}
}

// String is the period in the reader's zone.
func (f *historyFlags) String() string {
	const layout = time.DateTime + " MST"
	return fmt.Sprintf("from %s to %s", f.period().Since.Local().Format(layout), cmp.Or(f.until.at, f.now).Local().Format(layout))
}

func (f *historyFlags) read(ctx context.Context, client api.Client) (history.Answer, error) {
	period, dir := f.period(), f.dir
	if period.Since.After(cmp.Or(period.Until, f.now)) {
		return history.Answer{}, exit.BadInput(fmt.Errorf(`the time %v ends before it starts; give an earlier --since, such as "yesterday 23:00"`, f))
	}
	if dir == "" {
		if answer, err := client.History(ctx, period); !errors.Is(err, api.ErrNoDaemon) {
			return answer, err
		}
		dir = config.HistoryDir()
	}
	answer, err := history.Read(dir, period, f.now)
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

--since and --until take times as journalctl does. It works with the daemon stopped.`,
		Example: `  cachepartctl history
  cachepartctl history postgresql --since 7d --json
  cachepartctl history --since 02:00 --until 03:00`,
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
	all := a.Workloads
	a.Workloads = []history.Workload{}
	for _, i := range lookup.Find(name, known) {
		a.Workloads = append(a.Workloads, all[i])
	}
	concerns := func(e status.Event) bool {
		return slices.Contains(e.Workloads, name) || slices.ContainsFunc(a.Workloads, func(w history.Workload) bool { return a.Concerns(e, w) })
	}
	if len(a.Workloads) == 0 && !slices.ContainsFunc(a.Events, concerns) {
		return exit.BadInput(lookup.Unknown(name, known, "'cachepartctl history' lists those of that time, and --since and --until choose another"))
	}
	a.Events = slices.DeleteFunc(a.Events, func(e status.Event) bool { return len(e.Workloads) > 0 && !concerns(e) })
	return nil
}
