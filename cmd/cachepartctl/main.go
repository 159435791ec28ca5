// Command cachepartctl inspects a running cachepartd, and plans and solves offline.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/manual"
)

const whereTheSamplesAre = `The examples use made-up data. Run them in a clone, or among the installed documents:
/usr/share/doc/cachepartd from a package, /usr/local/share/doc/cachepartd from
'make install'.`

func main() {
	root := &cobra.Command{
		Use:   "cachepartctl",
		Short: "Inspect a running cachepartd, and plan or solve offline",
		Long: `Inspect or pause a running cachepartd, check a host, and plan or solve offline.
Start with 'survey' and 'doctor', which need no daemon, and then 'status'.

Exit status: 0 done, 1 failed, 2 bad usage or input.`,
		Version: about.Version(),
	}
	var client api.Client
	root.PersistentFlags().StringVar((*string)(&client), "socket", "", "the daemon's control socket (default: $CACHEPARTD_SOCKET, this user's, or the configured one)")
	root.AddCommand(
		surveyCommand(&client), doctorCommand(&client), selftestCommand(), statusCommand(&client), topCommand(&client), explainCommand(&client), curvesCommand(&client),
		historyCommand(&client), reportCommand(&client), trialCommand(&client),
		pauseCommand(&client), resumeCommand(&client), planCommand(), solveCommand(), importCommand(), experimentCommand())
	root.AddCommand(manual.Command("1"))
	os.Exit(exit.Run(root))
}
