package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

// check also puts each choice in lower case.
func (c *Config) check() error {
	errs := []error{
		oneOf("log_level", &c.LogLevel, "debug", "info", "warn", "error"),
		oneOf("objective", &c.Objective, "throughput", "fairness"),
		oneOf("masks", &c.Masks, MasksRequired, MasksOptional, MasksOff),
		oneOf("pin", &c.Pin, PinAuto, PinDomain, PinCore, PinNone),
		oneOf("counters", &c.Counters, "auto", "bpf", "threads"),
		between("duration", c.Duration, 0, 100_000*time.Hour),
		between("history_days", c.HistoryDays, 1, 366),
		between("history_megabytes", c.HistoryMegabytes, 1, 1000),
		between("max_classes", c.MaxClasses, 0, 1024),
		checkShare("max_loss", c.MaxLoss, 0),
		between("interval", c.Interval, 100*time.Millisecond, time.Minute),
		checkShare("busy_share", c.BusyShare, 0.05),
		checkShare("probe_budget", c.ProbeBudget, 0),
		between("probe_window", c.ProbeWindow, 10*time.Millisecond, 5*time.Second),
		between("verify_interval", c.VerifyInterval, 10*time.Second, 24*time.Hour),
		between("guaranteed_weight", c.GuaranteedWeight, leastWeight, mostWeight),
		between("burstable_weight", c.BurstableWeight, leastWeight, mostWeight),
		between("besteffort_weight", c.BestEffortWeight, leastWeight, mostWeight),
		between("annotation_max_classes", c.AnnotationMaxClasses, 0, 1024),
		Rule{}.limits(*c).check(""), c.checkReservedShares(),
	}
	if c.MinGain != Automatic {
		errs = append(errs, between("min_gain", c.MinGain, 0, 1000))
	}
	if c.DryRun && c.Simulate {
		errs = append(errs, errors.New("dry_run and simulate are both set; choose one"))
	}
	if _, err := c.SocketGID(); err != nil {
		errs = append(errs, err)
	}
	for i := range c.Rules {
		errs = append(errs, c.Rules[i].prepare(i+1))
	}
	return errors.Join(append(errs, address("metrics_address", c.MetricsAddress))...)
}

func oneOf(key string, value *string, choices ...string) error {
	given := *value
	*value = strings.ToLower(strings.TrimSpace(given))
	if !slices.Contains(choices, *value) {
		return fmt.Errorf("%s is %q; give one of %s", key, given, strings.Join(choices, ", "))
	}
	return nil
}

func between[T int | ~float64 | time.Duration](key string, value, low, high T) error {
	if value < low || value > high || math.IsNaN(float64(value)) {
		return fmt.Errorf("%s is %v; give a value from %v to %v", key, value, low, high)
	}
	return nil
}

func address(key, text string) error {
	if text == "" {
		return nil
	}
	_, port, splitErr := net.SplitHostPort(text)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if splitErr != nil || portErr != nil {
		return fmt.Errorf("%s is %q; give a host and a port, such as localhost:9464", key, text)
	}
	return nil
}
