package doctor

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

// withholdsL3 reports whether a mount would lack L3 allocation, by __check_quirks_intel in arch/x86/kernel/cpu/resctrl/core.c.
func (e *examination) withholdsL3(cpu counters.CPU) bool {
	skylakeXeon := counters.CPU{Vendor: "GenuineIntel", Family: 6, Model: 0x55}
	options := e.proc.BootOptions()
	return strings.Contains(options, "!l3cat") || cpu == skylakeXeon && !strings.Contains(options, "l3cat")
}

// masks finds out whether the daemon would write any.
func (e *examination) masks(cpu counters.CPU) {
	if e.settings.Masks == config.MasksOff {
		e.noMasks = true
		e.pass("resctrl", "not asked for, since masks is off")
		return
	}
	e.resctrl(cpu)
	looksUsable := !e.failed() && !e.noMasks && !e.unmounted
	if looksUsable && e.machine.Obstacle != "" { // the daemon's own view has the last word
		e.lackMasks("ways", e.machine.Obstacle, "free some in the default group's schemata, or in the groups that hold them")
	}
}

func (e *examination) resctrl(cpu counters.CPU) {
	mounts, _ := e.proc.Mounts() // Machine has just read them
	mount, mounted := resctrl.Find(mounts)
	switch {
	case !mounted && e.sys.HasResctrl() && e.withholdsL3(cpu):
		e.lackL3()
	case !mounted && e.sys.HasResctrl() && e.start.MountsResctrl:
		e.unmounted = true
		e.lack(Limited, "resctrl", "the service will mount it; until then its masks and classes cannot be checked",
			"start the service, and run doctor again")
	case !mounted && e.sys.HasResctrl():
		e.lackMasks("resctrl", "the CPU and the kernel have it, but it is not mounted",
			"start the service, which mounts it, or run: mount -t resctrl resctrl /sys/fs/resctrl")
	case !mounted && e.virtual:
		e.lackMasks("resctrl", "this is a virtual machine, and its hypervisor offers no cache allocation", e.onBareMetal(""))
	case !mounted:
		e.lackMasks("resctrl", "the CPU or the kernel has no cache allocation (Intel RDT or AMD QoS)",
			"use a Xeon from Broadwell or an EPYC from Rome on, and a kernel with CONFIG_X86_CPU_RESCTRL; "+
				"check the firmware and any rdt= boot option. Skylake and Cascade Lake need rdt=l3cat")
	case errors.Is(unix.Access(mount.Path, unix.W_OK), unix.EROFS):
		e.lackMasks("resctrl", mount.Path+" is read-only", "remount it writable, or leave the sandbox that makes it so")
	default:
		e.pass("resctrl", "mounted at %s", mount.Path)
		e.allocation(mount)
	}
}

func (e *examination) allocation(mount resctrl.FS) {
	info, err := mount.Info()
	var claims resctrl.Claims
	if err == nil {
		claims, err = mount.Claims(info)
	}
	switch _, _, groupErr := e.proc.Group(os.Getpid(), os.Getpid()); {
	case errors.Is(err, resctrl.ErrNoL3):
		e.lackL3()
		return
	case err != nil:
		e.lackMasks("allocation", err.Error(), "unmount resctrl and mount it again")
		return
	case groupErr != nil:
		e.lackMasks("allocation", "the kernel does not show which group a thread is in", "use Linux 5.10 or later, with CONFIG_PROC_CPU_RESCTRL")
	default:
		e.pass("allocation", "%s: mask %v, fewest ways in a mask %d", strings.Join(info.L3, " and "), info.Full, info.MinBits)
	}
	e.classes(info, claims)
	if e.noMasks && e.allowsPlacement() { // Then neither monitors nor throttles are used.
		return
	}
	e.monitoring(info)
	switch {
	case info.Bandwidth.Unit != "":
		e.pass("bandwidth", "can be throttled, in %s", info.Bandwidth.Unit)
	case e.settings.Bandwidth:
		e.lack(Limited, "bandwidth", "bandwidth is set, but this host cannot throttle", "boot with rdt=mba, if the CPU has it, or unset bandwidth")
	}
}

// monitoring leaves it to the host's own limit to say why monitors that exist are not used.
func (e *examination) monitoring(info resctrl.Info) {
	unused := slices.ContainsFunc(e.hostLimits, func(limit linux.Limit) bool { return limit.Subject == linux.Monitoring })
	if unused {
		return
	}
	if info.Occupancy {
		e.pass(linux.Monitoring, "cache occupancy")
	} else {
		e.lack(Limited, linux.Monitoring, "no cache occupancy, so probes must judge by misses alone", "boot with rdt=cmt, if the CPU has it")
	}
}

func (e *examination) lackL3() {
	e.lackMasks("allocation", "resctrl offers no L3 allocation; on Skylake and Cascade Lake Xeons the kernel turns it off because of errata",
		"on those, read Intel's errata and boot with rdt=l3cat; other CPUs lack the feature")
}

func (e *examination) classes(info resctrl.Info, claims resctrl.Claims) {
	const remedy = "remove a group that is not needed with rmdir, or stop the tool that made it; pqos makes one for every class"
	finding := fmt.Sprintf("%d of %d are free", e.machine.Classes, info.Closids-1)
	if len(claims.Holders) > 0 {
		finding += "; others are held by " + strings.Join(claims.Holders, ", ")
	}
	switch e.machine.Classes {
	case 0:
		e.lackMasks("classes", finding, remedy)
	case 1:
		e.lack(Limited, "classes", finding+"; with one, no thread is moved", remedy)
	default:
		e.pass("classes", "%s", finding)
	}
}
