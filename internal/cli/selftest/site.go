package selftest

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// site is where the test runs: two cores that share a cache, and a split of its ways.
type site struct {
	pmu       counters.PMU
	mount     resctrl.FS
	info      resctrl.Info
	domain    host.Domain
	cpus      [2]int
	few, rest cbm.Mask
}

// findSite describes the host, and what it lacks. It quotes no group's name, which may be a VM's or a user's.
func findSite(proc threads.FS, sys topology.FS) (site, Record, error) {
	seen := linux.New(linux.Options{Proc: proc, Sys: sys, Counters: "threads"})
	defer seen.Close()
	machine, err := seen.Machine()
	if err != nil {
		return site{}, Record{}, err
	}
	s := site{pmu: seen.PMU}
	var system unix.Utsname
	_ = unix.Uname(&system) // it fails only for a bad address
	r := Record{
		Kernel: unix.ByteSliceToString(system.Release[:]), CPU: s.pmu.CPU, Virtual: proc.Virtual(), Missing: []string{},
		Masks: Verdict{Untested, "the host lacks something"}, Events: Verdict{Untested, "the host lacks something"},
	}
	if os.Geteuid() != 0 {
		r.Missing = append(r.Missing, "root; use sudo")
	}
	switch cacheEvents, err := s.pmu.Probe(); {
	case errors.Is(err, fs.ErrPermission):
		r.Missing = append(r.Missing, "the right to count; "+counters.Rights)
	case err != nil:
		r.Missing = append(r.Missing, "hardware counters, as in most VMs ("+err.Error()+")")
	case cacheEvents:
		r.Family = &s.pmu.Family
	default:
		r.Events.Finding = s.pmu.WhyNoCacheEvents()
	}
	if lack := s.findCache(proc, sys, machine); lack != "" {
		r.Missing = append(r.Missing, lack)
		return s, r, nil
	}
	r.Cache = &Cache{Domains: len(machine.Domains), Ways: machine.Ways, WayBytes: s.domain.WayBytes, Nodes: max(s.domain.Slices, 1), Few: s.few, Rest: s.rest}
	return s, r, nil
}

// findCache returns what is missing, or "".
func (s *site) findCache(proc threads.FS, sys topology.FS, machine host.Machine) string {
	mounts, _ := proc.Mounts() // Machine has just read them
	var mounted bool
	s.mount, mounted = resctrl.Find(mounts)
	if !mounted && sys.HasResctrl() {
		return "a mounted resctrl; run: mount -t resctrl resctrl /sys/fs/resctrl"
	}
	if !mounted {
		return "cache allocation (Intel RDT or AMD QoS), which hypervisors do not offer; run on bare metal"
	}
	var err error
	if s.info, err = s.mount.Info(); err != nil {
		return "L3 allocation: " + err.Error()
	}
	if left, _, _ := s.mount.Groups(); len(left) > 0 { // if it cannot be listed, no group can be made either
		return "a clean start, since an earlier run left groups; run: cachepartd cleanup"
	}
	if machine.Classes < len(s.cpus) {
		return "two free classes; 'cachepartctl doctor' says who holds them"
	}
	for _, s.domain = range machine.Domains {
		// A fifth of the ways is few enough for the rest to hold several times as much.
		ways := s.domain.Ways.Count()
		few := max(ways/5, machine.MinBits)
		s.few = cbm.Run(s.domain.Ways.Low(), few)
		s.rest = s.domain.Ways &^ s.few
		if ways >= 4*few && s.domain.WayBytes > 0 && s.findCores(sys) {
			return ""
		}
	}
	return "an L3 of known size with two usable cores, and four times the ways of the smallest mask"
}

// findCores takes two cores of one node from the end, since housekeeping gathers on the first.
func (s *site) findCores(sys topology.FS) bool {
	allowed, _ := affinity.Get(0) // unreadable: no core is found
	first := map[int]int{}        // by node
	for _, core := range slices.Backward(s.domain.Cores) {
		usable := core.And(allowed).And(s.pmu.CPUs()).List()
		if len(usable) == 0 {
			continue
		}
		node := sys.Node(usable[0])
		if other, ok := first[node]; ok {
			s.cpus = [2]int{other, usable[0]}
			return true
		}
		first[node] = usable[0]
	}
	return false
}
