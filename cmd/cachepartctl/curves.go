package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/curvesvg"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

func curvesCommand(client *api.Client) *cobra.Command {
	var format, output string
	var asJSON bool
	formats := []string{"csv", "svg", "json"}
	command := &cobra.Command{
		Use:   "curves [TID...]",
		Short: "Export the threads' curves as CSV, SVG, or JSON that plan replays",
		Long: `Export the curves of all busy threads, or of the given ones.

CSV has a row for each thread and way count, and SVG a plot for each thread.
JSON is the whole problem that the daemon last solved: the machine, the options,
the curves, and where the threads were. 'plan' replays that decision anywhere.`,
		Example: `  cachepartctl curves --output curves.svg
  cachepartctl curves --json | cachepartctl plan -`,
		ValidArgsFunction: busyThreads(client),
		RunE: func(command *cobra.Command, tids []string) error {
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
			if err := exportCurves(command.Context(), *client, &content, strings.ToLower(format), tids); err != nil {
				return err
			}
			if output == "-" {
				_, err := content.WriteTo(command.OutOrStdout())
				return err
			}
			if info, err := os.Lstat(output); err == nil && !info.Mode().IsRegular() {
				return exit.BadInput(fmt.Errorf("%s is no plain file; name one, or leave out --output and redirect", output))
			}
			return atomicfile.Write(output, content.Bytes(), 0o666)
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

func exportCurves(ctx context.Context, client api.Client, out io.Writer, format string, tids []string) error {
	write := map[string]func(io.Writer, []status.Thread) error{"csv": curvecsv.Write, "svg": curvesvg.Write}[format]
	switch {
	case write != nil:
		threads, err := withCurves(ctx, client, tids)
		if err != nil {
			return err
		}
		return write(out, threads)
	case format != "json":
		return exit.BadInput(fmt.Errorf("--format is %q; give csv, svg or json", format))
	case len(tids) > 0:
		return exit.BadInput(errors.New("JSON is the whole decision; leave out the TIDs, or use 'explain TID --json'"))
	}
	decision, err := client.Decision(ctx)
	if err != nil {
		return err
	}
	if decision == nil {
		return errors.New(noCurves)
	}
	return writeJSON(out, decision)
}

func withCurves(ctx context.Context, client api.Client, tids []string) ([]status.Thread, error) {
	s, _, err := client.Status(ctx)
	if err != nil {
		return nil, err
	}
	var chosen []int
	for _, text := range tids {
		tid, err := parseTID(text)
		if err != nil {
			return nil, err
		}
		if t, _ := s.Find(tid); t.Curve == nil {
			return nil, exit.BadInput(fmt.Errorf("thread %d has no curve; 'cachepartctl explain %[1]d' says why", tid))
		}
		chosen = append(chosen, tid)
	}
	threads := slices.DeleteFunc(s.Threads, func(t status.Thread) bool { return t.Curve == nil || chosen != nil && !slices.Contains(chosen, t.TID) })
	if len(threads) == 0 {
		return nil, errors.New(noCurves)
	}
	return threads, nil
}
