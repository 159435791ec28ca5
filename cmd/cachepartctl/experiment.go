package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/cachepartd/cachepartd/internal/aa/evaluation"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

type experimentOptions struct {
	evaluation.Settings
	curves, output string
	asJSON         bool
}

func experimentCommand() *cobra.Command {
	var options experimentOptions
	command := &cobra.Command{
		Use:   "experiment [STUDY...]",
		Short: "Repeat the paper's experiments, and write a table and plots",
		Long: `Compare the paper's algorithms and best with the super-optimal bound and four baselines,
on seeded random problems. With no STUDY, all are run, which takes a minute or two;
measured needs --curves. Each figure is a mean, over the trials, of a ratio of utilities.
Beta is the number of threads for each server.

Studies:
  ` + strings.Join(evaluation.Titles(), "\n  "),
		Example:   "  cachepartctl experiment uniform nonconcave --trials 1000",
		ValidArgs: evaluation.Names(),
		RunE:      options.run,
	}
	flags := command.Flags()
	flags.IntVar(&options.Trials, "trials", 100, fmt.Sprintf("random problems for each point, up to %d", evaluation.MaxTrials))
	flags.Uint64Var(&options.Seed, "seed", 1, "the same seed and trials give the same results")
	flags.StringVar(&options.curves, "curves", "", "CSV `FILE` for the study measured, with columns program, ways, ipc and mpki")
	flags.StringVar(&options.output, "output", "experiment-results", "`FOLDER` for results.csv and the SVG plots; it is created, and such files in it are replaced")
	flags.BoolVar(&options.asJSON, "json", false, "print JSON in place of the tables")
	return command
}

func (o *experimentOptions) run(command *cobra.Command, names []string) error {
	studies, err := o.studies(names, command.InOrStdin(), command.ErrOrStderr())
	if err != nil {
		return exit.BadInput(err)
	}
	if err := os.MkdirAll(o.output, 0o777); err != nil {
		return exit.BadInput(fmt.Errorf("%w; give another folder with --output", err))
	}
	report, err := runStudies(studies, o.Settings, command.ErrOrStderr())
	if err != nil {
		return exit.BadInput(err) // only measured curves can be refused
	}
	write := report.WriteTable
	if o.asJSON {
		write = report.WriteJSON
	}
	if err := write(command.OutOrStdout()); err != nil {
		return err
	}
	if err := report.Save(o.output); err != nil {
		return fmt.Errorf("%w; give another folder with --output", err)
	}
	fmt.Fprintf(command.ErrOrStderr(), "Wrote results.csv and the plots to %s\n", printable.Text(o.output))
	return nil
}

func (o *experimentOptions) studies(names []string, stdin io.Reader, stderr io.Writer) ([]evaluation.Study, error) {
	if o.Trials < 1 || o.Trials > evaluation.MaxTrials {
		return nil, fmt.Errorf("--trials is %d; give 1 to %d", o.Trials, evaluation.MaxTrials)
	}
	if o.curves == "" {
		return evaluation.Choose(names, nil)
	}
	const maxBytes = 32 << 20
	text, err := textfile.Read(o.curves, stdin, maxBytes)
	if err != nil {
		return nil, err
	}
	table, err := curvecsv.Read(text, nil)
	if err != nil {
		return nil, inFile(o.curves, err)
	}
	noteUnused(stderr, table.Unused)
	if fitted := table.Fitted(); fitted != nil {
		fmt.Fprint(stderr, printable.Wrap("Warning: ", curvecsv.GapWarning(fitted)+"."))
	}
	studies, err := evaluation.Choose(names, table.Programs)
	if err != nil {
		return nil, err
	}
	usesCurves := func(s evaluation.Study) bool { return s.Name == evaluation.Measured }
	if !slices.ContainsFunc(studies, usesCurves) {
		return nil, fmt.Errorf("only the study %s uses --curves; name it too, or leave out --curves", evaluation.Measured)
	}
	return studies, nil
}

// runStudies shows a progress bar if stderr is a terminal.
func runStudies(studies []evaluation.Study, settings evaluation.Settings, stderr io.Writer) (evaluation.Report, error) {
	trials := 0
	for _, study := range studies {
		trials += study.Points() * settings.Trials
	}
	if file, ok := stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		stderr = io.Discard
	}
	bar := progressbar.NewOptions(trials, progressbar.OptionSetWriter(stderr), progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(24), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	defer func() { _ = bar.Finish() }() // a bar that cannot be drawn is no reason to stop
	report := evaluation.Report{Settings: settings}
	for _, study := range studies {
		bar.Describe(fmt.Sprintf("%-14s", study.Name))
		result, err := study.Run(settings, func() { _ = bar.Add(1) })
		if err != nil {
			return report, err
		}
		report.Studies = append(report.Studies, result)
	}
	return report, nil
}
