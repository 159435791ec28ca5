package resctrl

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// MB names the memory bandwidth resource.
const MB = "MB"

// ErrNoL3 is reported whatever the CPU flags say: the kernel turns L3 allocation off on some models.
var ErrNoL3 = errors.New("resctrl offers no L3 allocation; on Skylake and Cascade Lake Xeons " +
	"the kernel turns it off because of errata, and booting with rdt=l3cat turns it on")

// Info is what the hardware allows.
type Info struct {
	L3        []string // "L3", or with CDP "L3CODE" and "L3DATA"
	Full      cbm.Mask
	Shareable cbm.Mask // the ways that I/O is confined to; none if it may fill them all
	MinBits   int      // at least 1, although AMD accepts an empty mask
	Closids   int      // the fewest of any resource, the default group's included
	Bandwidth host.Bandwidth

	Occupancy, Traffic bool // the monitors that there are
	MonitorIDs         int  // 0 without monitoring; each control group and each monitor group takes one
}

// Info reads the info folder.
func (f FS) Info() (Info, error) {
	resources, err := os.ReadDir(f.path("info"))
	if err != nil {
		return Info{}, err
	}
	var info Info
	var closids []int
	for _, resource := range resources {
		name := resource.Name()
		if count, err := f.infoInt(name, "num_closids"); err == nil {
			closids = append(closids, count)
		}
		switch name {
		case "L3", "L3CODE", "L3DATA":
			info.L3 = append(info.L3, name)
		case MB:
			info.Bandwidth = f.bandwidth()
		case "L3_MON":
			text, _ := f.read("info", name, "mon_features") // unreadable: none
			features := strings.Fields(text)
			info.Occupancy = slices.Contains(features, occupancyFile)
			info.Traffic = slices.Contains(features, trafficFile)
			info.MonitorIDs, _ = f.infoInt(name, "num_rmids")
		}
	}
	if len(info.L3) == 0 || len(closids) == 0 {
		return Info{}, ErrNoL3
	}
	l3 := info.L3[0]
	info.Closids = slices.Min(closids)
	if state, _ := f.read("info", l3, "io_alloc"); state == "enabled" { // The kernel then keeps the highest class for I/O.
		info.Closids--
	}
	var fullErr, shareableErr, bitsErr error
	info.Full, fullErr = f.infoMask(l3, "cbm_mask")
	info.Shareable, shareableErr = f.infoMask(l3, "shareable_bits")
	info.MinBits, bitsErr = f.infoInt(l3, "min_cbm_bits")
	info.MinBits = max(info.MinBits, 1)
	if err := errors.Join(fullErr, shareableErr, bitsErr); err != nil {
		return Info{}, fmt.Errorf("read resctrl's %s limits: %w", l3, err)
	}
	if info.Shareable == info.Full { // Arm's MPAM reports this, and then no way is worse than another.
		info.Shareable = 0
	}
	return info, nil
}

// bandwidth reports no unit where it cannot be sure of one.
func (f FS) bandwidth() host.Bandwidth {
	lowest, lowestErr := f.infoInt(MB, "min_bandwidth")
	step, stepErr := f.infoInt(MB, "bandwidth_gran")
	linear, linearErr := f.infoInt(MB, "delay_linear")
	switch {
	case errors.Join(lowestErr, stepErr, linearErr) != nil:
		return host.Bandwidth{}
	case f.MBps:
		return host.Bandwidth{Unit: host.MBps, Min: 1, Step: 1}
	case linear == 0: // the kernel refuses Intel parts that are not linear
		return host.Bandwidth{Unit: host.EighthGBs, Min: max(lowest, 1), Step: max(step, 1)}
	}
	return host.Bandwidth{Unit: host.Percent, Min: max(lowest, 1), Step: max(step, 1)}
}

func (f FS) infoInt(resource, file string) (int, error) {
	text, err := f.read("info", resource, file)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(text)
}

func (f FS) infoMask(resource, file string) (cbm.Mask, error) {
	text, err := f.read("info", resource, file)
	if err != nil {
		return 0, err
	}
	return cbm.Parse(text)
}
