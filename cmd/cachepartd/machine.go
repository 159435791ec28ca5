package main

import (
	"cmp"
	"os"

	"github.com/prometheus/procfs"

	"github.com/cachepartd/cachepartd/internal/history"
)

// thisHost leaves empty what it cannot read. A pod has a host name of its own, so the chart passes its node's.
func thisHost() history.Identity {
	const unset = "(none)"
	name, _ := os.Hostname()
	if name == unset {
		name = ""
	}
	return history.Identity{Name: cmp.Or(os.Getenv("NODE_NAME"), name), CPUModel: cpuModel()}
}

// cpuModel is "" on arm64, whose kernel names none.
func cpuModel() string {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return ""
	}
	cpus, err := proc.CPUInfo()
	if err != nil || len(cpus) == 0 {
		return ""
	}
	return cpus[0].ModelName
}
