package main

import (
	"bytes"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/page"
)

func reportCommand(client *api.Client) *cobra.Command {
	var f historyFlags
	var output string
	command := &cobra.Command{
		Use:   "report -o FILE.html",
		Short: "Write the history as one web page, to send to a colleague",
		Long: `Write one page that needs no network. It begins with the host, the CPUs won and by
whom, what that cost, and a recommendation. Then come the gain over time, the workloads
with the most at stake, who had which ways of each cache, and the decisions.

The page names the host, its workloads and their cgroups. --since and --until take
times as journalctl does. It works with the daemon stopped.`,
		Example: `  cachepartctl report --since 7d -o week.html
  cachepartctl report --since "yesterday 22:00" --until 06:00 -o night.html`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			answer, err := f.read(command.Context(), *client)
			if err != nil {
				return err
			}
			if len(answer.Host) == 0 {
				return fmt.Errorf("the history has no sample %v; let the daemon run, or give an earlier --since", &f)
			}
			var content bytes.Buffer
			if err := page.Write(&content, answer); err != nil {
				return err
			}
			return writeOutput(command.OutOrStdout(), output, content.Bytes())
		},
	}
	f.add(command)
	command.Flags().StringVarP(&output, "output", "o", "", "write to this `file`, or with - to standard output")
	_ = command.MarkFlagRequired("output") // the flag exists
	return command
}
