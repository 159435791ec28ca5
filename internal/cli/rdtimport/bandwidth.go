package rdtimport

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"
)

// absent marks a unit that a bandwidthSpec has no value in.
const absent = -1

// bandwidthSpec has a value for each way in which resctrl may be mounted.
type bandwidthSpec struct{ percent, mbps int64 }

func fullBandwidth() bandwidthSpec { return bandwidthSpec{percent: 100, mbps: math.MaxUint32} }

// parseBandwidthSpec takes the first value of each unit, as goresctrl does.
func parseBandwidthSpec(raw rdt.CacheIdMbaConfig) (bandwidthSpec, error) {
	if len(raw) == 0 {
		return bandwidthSpec{}, errors.New(`the list is empty; give one such as ["50%"]`)
	}
	spec := bandwidthSpec{percent: absent, mbps: absent}
	for _, value := range slices.Backward(raw) {
		if percent, ok := parseAmount(string(value), "%", 100); ok {
			spec.percent = percent
		} else if mbps, ok := parseAmount(string(value), "MBps", math.MaxUint32); ok {
			spec.mbps = mbps
		} else {
			return bandwidthSpec{}, fmt.Errorf(`%s is no bandwidth; give a whole percentage up to 100 or a rate, such as "50%%" or "1000MBps"`, quoted(string(value)))
		}
	}
	return spec, nil
}

func parseAmount(text, unit string, most uint64) (int64, bool) {
	digits, hasUnit := strings.CutSuffix(text, unit)
	amount, err := strconv.ParseUint(digits, 10, 32)
	return int64(amount), hasUnit && err == nil && amount <= most
}

// throttle is a limit on bandwidth. At most one field is set, and the zero value is none.
type throttle struct{ percent, mbps int64 }

// String is a form that config.ParseBandwidth reads, unless there is no limit.
func (t throttle) String() string {
	switch {
	case t.percent > 0:
		return fmt.Sprintf("%d%%", t.percent)
	case t.mbps > 0:
		return fmt.Sprintf("%dMiB/s", t.mbps)
	}
	return "no limit"
}

// throttle is a class's limit on one cache. Percentages multiply, and of two rates the lower holds.
func (c class) throttle(id int, inMBps bool) throttle {
	const fastest = 9_000_000 // MiB/s; no socket moves as much, and the daemon takes little more
	own := c.mb.on(id, fullBandwidth())
	outer := c.partition.mb.on(id, fullBandwidth())
	percent := own.percent * outer.percent / 100
	mbps := min(own.mbps, outer.mbps)
	switch {
	case inMBps && mbps <= fastest:
		return throttle{mbps: max(mbps, 1)}
	case !inMBps && percent < 100:
		return throttle{percent: max(percent, 1)}
	}
	return throttle{}
}

// lacking names the first partition or class that has an mbAllocation without that unit, or is "".
func (h hierarchy) lacking(unit func(bandwidthSpec) int64) string {
	for _, holder := range h.holders() {
		for _, spec := range holder.mb {
			if unit(spec) == absent {
				return holder.label
			}
		}
	}
	return ""
}

// chooseUnit prefers percent. goresctrl wants the host's unit in every list, so a file may fit only one kind of host.
func (h hierarchy) chooseUnit(host Host) (inMBps, hasBoth bool, err error) {
	noPercent := h.lacking(func(s bandwidthSpec) int64 { return s.percent })
	noRate := h.lacking(func(s bandwidthSpec) int64 { return s.mbps })
	switch {
	case noRate != "" && host.MBps:
		return false, false, fmt.Errorf("%s: mbAllocation has no value in MBps; add one, or leave out --mba-mbps", noRate)
	case noRate != "" && noPercent != "":
		return false, false, fmt.Errorf("the mbAllocation of %s has no percentage, and that of %s no value in MBps; use one unit in all of them", noPercent, noRate)
	}
	return host.MBps || noPercent != "", noPercent == "" && noRate == "", nil
}
