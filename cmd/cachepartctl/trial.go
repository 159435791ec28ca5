package main

import (
	"errors"
	"fmt"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/trial"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

func trialCommand(client *api.Client) *cobra.Command {
	var o trial.Options
	var asJSON bool
	length := span(10 * time.Minute)
	command := &cobra.Command{
		Use:   "trial",
		Short: "Measure the plan against the host left alone, on the live workloads",
		Long: `Alternate the plan with the host left alone, in random order, and give the gain with
its bounds for the host and for each workload. If that cannot be told yet, say how
long it would take. A plan that promises too little to be applied is tried too.

With --score the gain is in your own number. The command runs here, in a shell, once
for each side of each pair. It must measure while it runs, and print a number above 0
as its last line. Allow for at least 20 runs. With --lower-is-better, a score that
halves is a gain of 100%. The single workloads' gains still come from the counters.

An interrupt restores normal running at once. It needs root. The exit status is 0
whatever the answer, and 1 if the trial was stopped early.`,
		Example: `  sudo cachepartctl trial --for 10m
  sudo cachepartctl trial --for 30m --score ./p99.sh --lower-is-better`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			o.Length = time.Duration(length)
			o.Scored = command.Flags().Changed("score")
			switch {
			case o.Length < status.ShortestTrial || o.Length > status.LongestTrial:
				return exit.BadInput(fmt.Errorf("--for is %v; give a time from %v to %v", &length, status.ShortestTrial, new(span(status.LongestTrial))))
			case o.Scored && strings.TrimSpace(o.Command) == "":
				return exit.BadInput(errors.New("--score is empty; give a command that prints a number"))
			case o.LowerIsBetter && !o.Scored:
				return exit.BadInput(errors.New("--lower-is-better is about a score; give --score too"))
			}
			return runTrial(command, *client, o, asJSON)
		},
	}
	flags := command.Flags()
	flags.Var(&length, "for", "how long to measure")
	flags.StringVar(&o.Command, "score", "", "a shell `command` that measures, and prints a number")
	flags.BoolVar(&o.LowerIsBetter, "lower-is-better", false, "the score is a cost, such as a latency")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

// runTrial prints what is known even of a trial that was cut short.
func runTrial(command *cobra.Command, client api.Client, o trial.Options, asJSON bool) error {
	ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	bar := newProgress(command.ErrOrStderr(), o.Length)
	o.Stderr = bar.out
	o.Progress = func(t status.Trial) {
		if !t.Done {
			bar.show(time.Duration(t.Seconds*float64(time.Second)), view.TrialProgress(t, o.Length))
		}
	}
	result, err := trial.Run(ctx, client, o)
	bar.clear()
	if err != nil && result.Pairs == 0 {
		return err
	} else if err != nil {
		result.Stopped = new(err.Error())
	}
	if err = errors.Join(err, show(command.OutOrStdout(), trialReport{result}, asJSON)); err == nil && result.Stopped != nil {
		return errors.New("the trial was stopped early: " + *result.Stopped)
	}
	return err
}

type trialReport struct{ status.Trial }

func (t trialReport) Text() string { return view.Trial(t.Trial) }
