package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/ranking"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/survey"
)

func surveyCommand(client *api.Client) *cobra.Command {
	var order survey.Order
	var asJSON bool
	length := span(time.Minute)
	command := &cobra.Command{
		Use:   "survey [FILE...]",
		Short: "Say in a minute whether this host would gain; needs no daemon",
		Long: `Watch the host, and say who loses to whom, how many CPUs could be won, and what to do
next. Run it as root while the host is busy. It changes nothing, so its range is an
estimate. Without hardware counters it claims no gain, and shows each workload's demand.

With --probe it tries masks and pins as the daemon would, and measures the gain. It
keeps to the rules of /etc/cachepartd/config.yaml, and undoes everything, also after an
interrupt; after a SIGKILL, run 'cachepartd cleanup'. Beside a running daemon it asks
that one, with or without --probe.

Given the --json files of several hosts, it ranks the hosts instead. A FILE of - is
standard input. The limits are 10,000 files, 8 MiB each and 256 MiB in all.`,
		Example: `  sudo cachepartctl survey
  sudo cachepartctl survey --probe --json >$(hostname).json
  cachepartctl survey *.json`,
		RunE: func(command *cobra.Command, files []string) error {
			if len(files) > 0 {
				return rank(command, files, asJSON)
			}
			order.Length, order.Daemon = time.Duration(length), *client
			if err := order.Check(); err != nil {
				return exit.BadInput(err)
			}
			result, err := runSurvey(command.Context(), order, command.ErrOrStderr())
			if err != nil {
				return err
			}
			return show(command.OutOrStdout(), surveyReport{result}, asJSON)
		},
	}
	flags := command.Flags()
	flags.Var(&length, "for", "how long to watch")
	flags.BoolVar(&order.Probe, "probe", false, "change masks and pins meanwhile, to measure the gain")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

type surveyReport struct{ status.Survey }

func (s surveyReport) Text() string { return view.Survey(s.Survey) }

func rank(command *cobra.Command, files []string, asJSON bool) error {
	if command.Flags().Changed("probe") || command.Flags().Changed("for") {
		return exit.BadInput(errors.New("--probe and --for are for a survey of this host; leave them out to rank files"))
	}
	hosts, err := ranking.Read(files, command.InOrStdin())
	if err != nil {
		return exit.BadInput(err)
	}
	return show(command.OutOrStdout(), hosts, asJSON)
}

// runSurvey ends at any signal that would otherwise kill or stop the process with a probe in force. It draws its
// progress beside the survey, so that a terminal that takes no output cannot hold up the undoing.
func runSurvey(ctx context.Context, order survey.Order, stderr io.Writer) (status.Survey, error) {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGPIPE)
	defer stop()
	if order.Probe {
		signal.Ignore(syscall.SIGTTOU)
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGTSTP)
		defer stop()
	}
	type update struct {
		elapsed   time.Duration
		workloads int
	}
	updates, drawn := make(chan update, 1), make(chan struct{})
	go func() {
		defer close(drawn)
		bar := newProgress(stderr, order.Length)
		defer bar.clear()
		for u := range updates {
			bar.show(u.elapsed, view.SurveyProgress(u.elapsed, order.Length, u.workloads))
		}
	}()
	result, err := survey.Run(ctx, order, func(elapsed time.Duration, workloads int) {
		select {
		case updates <- update{elapsed, workloads}:
		default:
		}
	})
	close(updates)
	<-drawn
	result.Host = hostName()
	if errors.Is(err, survey.ErrInterrupted) {
		err = fmt.Errorf("%w, and has left the host as it was", err)
	}
	return result, err
}

// hostName is "" where none has been set. A ranking then names the host by its file.
func hostName() string {
	const unset = "(none)"
	name, err := os.Hostname()
	if err != nil || name == unset {
		return ""
	}
	return name
}

// predict is the shortest survey. One that fails claims no gain.
func predict(ctx context.Context, client api.Client) status.Survey {
	result, _ := survey.Run(ctx, survey.Order{Length: survey.Shortest, Daemon: client}, func(time.Duration, int) {})
	return result
}
