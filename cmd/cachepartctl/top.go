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

	"github.com/gdamore/tcell/v2"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/top"
)

type topFlags struct {
	interval time.Duration
	count    int
	json     bool
}

func topCommand(client *api.Client) *cobra.Command {
	var f topFlags
	command := &cobra.Command{
		Use:   "top",
		Short: "Watch ways, workloads, occupancy, bandwidth and gain live",
		Long: `Watch the daemon live. The arrow keys, PgUp, PgDn, Home and End select a workload,
and its domain's classes are shown. Enter explains it, s sorts, u shows each
workload's measured occupancy and bandwidth, and q quits. On a host without masks,
each domain shows its workloads instead of its ways. 'cachepartctl status --help'
explains the columns.

Into a pipe, or with --count or --json, it prints plain frames instead.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if f.interval < 100*time.Millisecond || f.count < 0 {
				return exit.BadInput(errors.New("give an --interval of at least 100ms, and a --count from 0 up"))
			}
			terminal := term.IsTerminal(int(os.Stdout.Fd())) && os.Getenv("TERM") != "" && os.Getenv("TERM") != "dumb"
			if terminal && !f.json && !command.Flags().Changed("count") {
				return f.watch(command.Context(), *client)
			}
			return f.print(command.Context(), *client, command.OutOrStdout())
		},
	}
	command.Flags().DurationVar(&f.interval, "interval", time.Second, "time between frames")
	command.Flags().IntVarP(&f.count, "count", "n", 1, "frames to print; 0 never stops")
	command.Flags().BoolVar(&f.json, "json", false, "print each frame as one line of JSON, that of status")
	return command
}

func (f topFlags) print(ctx context.Context, client api.Client, out io.Writer) error {
	for frame := 1; ; frame++ {
		s, text, err := client.Status(ctx)
		if err != nil {
			return err
		}
		if !f.json {
			text = []byte(top.Frame(s) + "\n")
		}
		if _, err := out.Write(text); err != nil || frame == f.count {
			return err
		}
		time.Sleep(f.interval)
	}
}

func (f topFlags) watch(ctx context.Context, client api.Client) error {
	fetch := func(ctx context.Context) (status.Status, error) {
		s, _, err := client.Status(ctx)
		return s, err
	}
	initial, err := fetch(ctx)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP) // so that the terminal is restored
	defer stop()
	screen, err := tcell.NewScreen()
	if err == nil {
		err = screen.Init()
	}
	if err != nil {
		return fmt.Errorf("cannot drive this terminal: %w; set TERM=xterm, or use --count 0", err)
	}
	defer screen.Fini()
	top.Run(ctx, screen, initial, top.Options{
		Fetch: fetch, Interval: f.interval, Colour: os.Getenv("NO_COLOR") == "",
		Explain: func(ctx context.Context, name string) string {
			explanation, err := explainName(ctx, client, name)
			if err != nil {
				return printable.Wrap("", err.Error())
			}
			return explanation.Text()
		},
	})
	return nil
}
