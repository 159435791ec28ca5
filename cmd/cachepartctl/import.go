package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/rdtimport"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func importCommand() *cobra.Command {
	var host rdtimport.Host
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Turn the RDT classes of containerd, CRI-O or nri-plugins into rules",
		Long: `Read goresctrl's class configuration, and print a configuration for cachepartd
that gives each class the same cache and bandwidth. It changes nothing.

FILE is YAML or JSON of up to 1 MiB and 128 classes, or - for standard input:
  the file that rdt_config_file names in containerd or CRI-O
  a custom resource or the Helm values of nri-plugins, with control.rdt
  the configuration of CRI Resource Manager
  a ConfigMap that holds one of these

A class whose ways no other class has, system/default included, becomes a
reservation. The others become caps. What cannot be carried over is named in
comments and on standard error, and the exit status is still 0.

With --ways, sizes are the ways that goresctrl gives where a mask may be one way
wide. Without it, a percentage becomes the share that comes nearest to those
ways on the usual caches, which may not be the number in the file.`,
		Example: `  cachepartctl import --ways 11 /etc/containerd/rdt.yaml >config.yaml
  kubectl -n kube-system get balloonspolicy default -o yaml | cachepartctl import -`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			plausible := host.Ways >= 1 && host.Ways <= cbm.MaxWays
			if command.Flags().Changed("ways") && !plausible {
				return exit.BadInput(fmt.Errorf("--ways is %d; give the ways of one L3 cache, from 1 to %d", host.Ways, cbm.MaxWays))
			}
			result, err := importFile(args[0], command.InOrStdin(), host)
			if err != nil {
				return exit.BadInput(err)
			}
			if _, err := io.WriteString(command.OutOrStdout(), result.YAML()); err != nil {
				return err
			}
			fmt.Fprint(command.ErrOrStderr(), result.Notes())
			return nil
		},
	}
	command.Flags().IntVar(&host.Ways, "ways", 0, "the ways of an L3 cache: the bits set in /sys/fs/resctrl/info/L3/cbm_mask")
	command.Flags().BoolVar(&host.MBps, "mba-mbps", false, "take the values in MBps, for hosts that mount resctrl with mba_MBps")
	return command
}

func importFile(path string, stdin io.Reader, host rdtimport.Host) (rdtimport.Result, error) {
	text, err := textfile.Read(path, stdin, rdtimport.MaxBytes)
	if err != nil {
		return rdtimport.Result{}, err
	}
	result, err := rdtimport.Convert(text, host)
	if err != nil {
		return rdtimport.Result{}, inFile(path, err)
	}
	return result, nil
}
