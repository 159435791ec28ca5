package doctor

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

type examination struct {
	Report
	proc       threads.FS
	sys        topology.FS
	start      Start
	settings   config.Config
	unmounted  bool // resctrl is left for the service to mount
	noMasks    bool // none would be written
	virtual    bool
	machine    host.Machine
	hostLimits []linux.Limit
}

// Start is how the daemon would be started. The zero value is by hand, with no flags.
type Start struct {
	Flags         []string
	MountsResctrl bool
}

// Examine looks at the host as a daemon with this process's privileges and environment would.
func Examine(proc threads.FS, sys topology.FS, start Start) Report {
	e := &examination{proc: proc, sys: sys, start: start, virtual: proc.Virtual()}
	e.privileges()
	e.configuration()
	seen := linux.New(linux.Options{Proc: proc, Sys: sys, Counters: "auto"}) // so that a refusal of BPF is a finding
	if e.settings.Counters == "threads" {
		seen.Counters = "threads"
	}
	defer seen.Close()
	var err error
	if e.machine, err = seen.Machine(); err != nil {
		e.lack(Failed, "cache", err.Error(), "run on the host itself, with /sys and /proc mounted")
		return e.Report
	}
	e.hostLimits = seen.Limits
	e.cache()
	e.masks(seen.PMU.CPU)
	e.counters(seen.PMU, seen.TestCounters())
	e.bpf(seen.BPFRefusal)
	e.limits()
	e.scheduler()
	e.allotments()
	e.placement()
	e.conclude()
	return e.Report
}

func (e *examination) conclude() {
	e.CanEnforce = !e.failed()
	switch {
	case e.CanEnforce && e.noMasks:
		e.Means = new(status.ByPlacement)
	case e.CanEnforce:
		e.Means = new(status.ByMasks)
	}
}

func (e *examination) privileges() {
	var held [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0]) // on failure none are held
	const needed = 1<<unix.CAP_DAC_OVERRIDE | 1<<unix.CAP_SYS_NICE
	switch err := journal.Writable(journal.Dir); {
	case os.Geteuid() != 0:
		e.lack(Failed, "privileges", "this is not root, so the checks below may see less than the daemon would", "sudo cachepartctl doctor")
	case held[0].Effective&needed != needed:
		e.lack(Failed, "privileges", "root here lacks CAP_DAC_OVERRIDE or CAP_SYS_NICE, as in a container", "run on the host itself, or grant both")
	case err != nil:
		e.lack(Failed, "privileges", "no journal can be written: "+err.Error(), "make room there, or mount it writable")
	case !e.proc.InHostNamespace():
		e.lack(Limited, "privileges", "this is a container: only its own threads are visible", "run in the host's PID namespace")
	case held[0].Effective&(1<<unix.CAP_SYS_PTRACE) == 0:
		e.lack(Limited, "privileges", "root here lacks CAP_SYS_PTRACE, so it cannot tell which program another user's process runs", "grant it")
	default:
		e.pass("privileges", "root")
	}
}

func (e *examination) configuration() {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags)
	flags.ParseErrorsAllowlist.UnknownFlags = true // the service may be of another release
	err := flags.Parse(e.start.Flags)
	if err == nil {
		e.settings, err = config.Load(flags, os.Environ())
	}
	switch {
	case err != nil:
		e.lack(Failed, "configuration", strings.ReplaceAll(err.Error(), "\n", "; "), "correct it, and confirm with 'cachepartd check-config'")
	case e.settings.DryRun || e.settings.Simulate:
		e.lack(Failed, "configuration", "it sets dry_run or simulate", "remove that from "+config.DefaultPath+", the environment or the command line")
	case !e.settings.Enforce:
		e.lack(Failed, "configuration", "enforce is false, so the daemon only observes", "set it to true, in the configuration or the chart's values")
	default:
		e.pass("configuration", "valid, with %s", view.Count(len(e.settings.Rules), "rule"))
	}
}

func (e *examination) cache() {
	found, _ := e.sys.Read() // Machine has just read it
	if found.Sockets {
		e.lackMasks("cache", "sysfs shows no L3 cache, so there is none to partition, and each socket counts as one domain", e.onBareMetal("use a CPU with an L3 cache"))
		return
	}
	shape := fmt.Sprintf("%s, %s", view.Count(len(found.Domains), "L3 domain"), view.Count(len(found.Online.List()), "CPU"))
	if m := e.machine; m.Ways > 0 {
		shape += fmt.Sprintf("; %s of %.3g MiB", view.Count(m.Ways, "way"), float64(m.WayBytes)/(1<<20))
	}
	if !found.CacheIDs && e.settings.Masks != config.MasksOff {
		e.lackMasks("cache", shape+"; sysfs gives the caches no ids, and resctrl names its domains by those",
			e.onBareMetal("update the firmware, or the kernel, to one that gives each cache an id"))
		return
	}
	e.pass("cache", "%s", shape)
}

func (e *examination) limits() {
	for _, limit := range e.hostLimits {
		if limit.Remedy == "" {
			e.pass(limit.Subject, "%s", limit.Finding)
		} else {
			e.lack(Limited, limit.Subject, limit.Finding, limit.Remedy)
		}
	}
}

// allotments has nothing to check on a host where no mask can be written.
func (e *examination) allotments() {
	for _, finding := range fixed.OversizedMinWays(e.machine, e.settings) {
		e.lack(Limited, "min_ways", finding, "change that rule; until then its workloads are planned without the guarantee")
	}
	if !e.settings.HasAllotments() {
		return
	}
	if e.noMasks && e.allowsPlacement() {
		e.lack(Limited, "reservations", "the rules' reservations and limits are not kept, since they need masks",
			"take them out of this host's rules, or run those workloads on a host with masks")
		return
	}
	if e.machine.Obstacle != "" {
		return
	}
	if err := fixed.Check(e.machine, e.settings); err != nil {
		e.lack(Failed, "reservations", strings.ReplaceAll(err.Error(), "\n", ". "), "change those rules; until then the earlier rule wins")
		return
	}
	e.pass("reservations", "all of the rules' reservations and limits fit at once; they need no counters")
}

// onBareMetal is the remedy for a lack of hardware, which in a guest is always the same.
func (e *examination) onBareMetal(otherwise string) string {
	if e.virtual {
		return "run cachepartd on the hypervisor, or on a bare-metal instance"
	}
	return otherwise
}
