package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/curvesvg"
	"github.com/cachepartd/cachepartd/internal/cli/curvetable"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

func curvesCommand(client *api.Client) *cobra.Command {
	var format, output string
	var asJSON bool
	formats := []string{"csv", "svg", "json"}
	command := &cobra.Command{
		Use:   "curves [NAME...]",
		Short: "Export the workloads' curves as CSV, SVG, or JSON that plan replays",
		Long: `Export the curves of all workloads, or of the given ones. NAME is as for explain.

CSV has a row for each workload and way count, and SVG a plot for each workload.
Without masks, a way is only the unit of a workload's estimated occupancy. The
column mpki is empty where nothing counts misses, and 'plan' needs it filled.
JSON is the whole problem that the daemon last solved: the machine, the options,
the curves, and where the workloads were. 'plan' replays that decision anywhere.
From the JSON of several nodes, idle ones too, it recommends which pods to move.`,
		Example: `  cachepartctl curves --output curves.svg
  cachepartctl curves --json | cachepartctl plan -`,
		ValidArgsFunction: workloadNames(client),
		RunE: func(command *cobra.Command, names []string) error {
			switch ending := strings.ToLower(strings.TrimPrefix(filepath.Ext(output), ".")); {
			case asJSON:
				format = "json"
			case command.Flags().Changed("format"), ending == "":
			case slices.Contains(formats, ending):
				format = ending
			default:
				return exit.BadInput(fmt.Errorf("curves cannot write .%s; end %s in .csv, .svg or .json, or choose one of those with --format", ending, output))
			}
			var content bytes.Buffer
			if err := exportCurves(command.Context(), *client, &content, strings.ToLower(format), names); err != nil {
				return err
			}
			return writeOutput(command.OutOrStdout(), output, content.Bytes())
		},
	}
	flags := command.Flags()
	flags.StringVar(&format, "format", "csv", "csv, svg or json; the ending of --output chooses too")
	flags.BoolVar(&asJSON, "json", false, "the same as --format json")
	flags.StringVarP(&output, "output", "o", "-", "write to this `file`")
	command.MarkFlagsMutuallyExclusive("format", "json")
	_ = command.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return command
}

const noCurves = "the daemon has no curves to plan from; 'cachepartctl status' says why"

func exportCurves(ctx context.Context, client api.Client, out io.Writer, format string, names []string) error {
	switch {
	case format == "csv", format == "svg":
		return writeCurves(ctx, client, out, format, names)
	case format != "json":
		return exit.BadInput(fmt.Errorf("--format is %q; give csv, svg or json", format))
	case len(names) > 0:
		return exit.BadInput(errors.New("JSON is the whole decision; leave out the names, or use 'explain NAME --json'"))
	}
	decision, err := client.Decision(ctx)
	if err != nil {
		return err
	}
	if decision == nil {
		s, _, err := client.Status(ctx)
		if err != nil {
			return err
		}
		decision = idleNode(s)
		if decision == nil {
			return errors.New(noCurves)
		}
	}
	return writeJSON(out, decision)
}

// idleNode describes a host that has nothing to manage, so that pods can be planned onto it. It is nil
// for any other: one whose workloads have no curves yet would pass for an empty cache.
func idleNode(s status.Status) *planfile.File {
	if s.Ways == nil || len(s.Domains) == 0 || slices.ContainsFunc(s.Workloads, func(w status.Workload) bool { return w.Managed }) {
		return nil
	}
	file := &planfile.File{Machine: planfile.Machine{Domains: len(s.Domains), Ways: *s.Ways}, Threads: []planfile.Thread{}}
	file.Machine.Classes = *cmp.Or(s.Classes, new(0))
	for _, d := range s.Domains {
		cores := float64(len(d.CPUs.List()))
		for _, w := range s.Workloads {
			part, _ := w.In(d.ID)
			cores = max(cores-part.CPUs, 0)
		}
		file.Machine.PerDomain = append(file.Machine.PerDomain, planfile.Domain{
			ID: &d.ID, WayBytes: *cmp.Or(d.WayBytes, new(int64)), Node: d.Node, Cores: &cores, Mask: d.Usable,
		})
	}
	return file
}

func writeCurves(ctx context.Context, client api.Client, out io.Writer, format string, names []string) error {
	s, _, err := client.Status(ctx)
	if err != nil {
		return err
	}
	workloads, err := withCurves(s, names)
	switch {
	case err != nil:
		return err
	case format == "csv":
		return curvetable.Write(out, workloads)
	case s.NoMasks != nil:
		return curvesvg.Write(out, workloads, curvesvg.Occupancy)
	}
	return curvesvg.Write(out, workloads, curvesvg.Ways)
}

func withCurves(s status.Status, names []string) ([]status.Workload, error) {
	chosen := map[string]bool{}
	for _, name := range names {
		subject, err := subjectOf(s, name)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(subject.Workloads, func(w status.Workload) bool { return w.Curve != nil }) {
			what := strconv.Quote(name)
			if subject.TID != 0 {
				what = "thread " + name
			}
			return nil, exit.BadInput(fmt.Errorf("%s has no curve; 'cachepartctl explain' says why", what))
		}
		for _, w := range subject.Workloads {
			chosen[w.Name] = true
		}
	}
	workloads := slices.DeleteFunc(s.Workloads, func(w status.Workload) bool {
		wanted := len(names) == 0 || chosen[w.Name]
		return !wanted || w.Curve == nil
	})
	if len(workloads) == 0 {
		return nil, errors.New(noCurves)
	}
	return workloads, nil
}
