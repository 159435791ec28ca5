// Package rdtimport turns goresctrl's class configuration into rules for the daemon.
// Only cachepartctl may link it, because goresctrl's package rdt brings OpenTelemetry along.
package rdtimport

import (
	"bytes"
	"errors"
)

// MaxBytes is the size of the largest file to read.
const MaxBytes = 1 << 20

// Host is what the file leaves to the hardware. The zero value knows nothing.
type Host struct {
	Ways int  // of an L3 cache, at most cbm.MaxWays; 0 if unknown
	MBps bool // resctrl is mounted with mba_MBps
}

// Result is a configuration for the daemon.
type Result struct {
	rules  []rule
	losses []string // what is not carried over, a sentence or two for each
	owner  owner
}

// Convert reads YAML or JSON in UTF-8. Every error is the user's to correct.
func Convert(text []byte, host Host) (Result, error) {
	file, err := decode(text)
	if err != nil && bytes.Contains(text, []byte("rdt_config_file =")) {
		return Result{}, errors.New("this is the runtime's own configuration; give the file that its rdt_config_file names")
	}
	if err != nil {
		return Result{}, err
	}
	classes, err := newHierarchy(file.config)
	if err != nil {
		return Result{}, err
	}
	resolved, err := resolve(classes, host)
	if err != nil {
		return Result{}, err
	}
	groups := resolved.groups(file.qosIsDefault)
	return Result{rules: rulesFor(groups), losses: losses(file, resolved, groups), owner: file.owner}, nil
}
