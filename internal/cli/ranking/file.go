package ranking

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
)

const command = "'cachepartctl survey --json'"

// No host gains a hundredfold, and Linux runs on at most 8192 CPUs.
const maxGain, maxCPUs = 100, 8192

// mostNames is how many victims and aggressors are kept of each host.
const mostNames = 3

func describe(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

func readHost(path string, stdin io.Reader) (Host, error) {
	text, err := textfile.Read(path, stdin, MaxFileBytes)
	if err != nil {
		return Host{}, err
	}
	host, err := parse(text)
	if err != nil {
		return Host{}, fmt.Errorf("%s: %w; save the output of one %s in each file, unchanged", describe(path), err, command)
	}
	host.File = path
	host.Name = cmp.Or(host.Name, strings.TrimSuffix(describe(path), ".json"))
	return host, nil
}

// parse does not use package jsonfile, which would refuse the fields that a later release adds.
func parse(text []byte) (Host, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return Host{}, errors.New("it is empty, so the survey may have failed")
	}
	var file struct {
		Host
		Mode  any `json:"mode"`  // only a status has it
		Hosts any `json:"hosts"` // only a ranking has it
	}
	if err := json.Unmarshal(text, &file); err != nil {
		return Host{}, inWords(err, text)
	}
	switch {
	case file.Basis != "":
		return checked(file.Host)
	case file.Mode != nil:
		return Host{}, errors.New("it is a daemon's status, not a survey")
	case file.Hosts != nil:
		return Host{}, errors.New("it is a ranking, not a survey")
	}
	return Host{}, errors.New(`it has no "basis", so it is not a survey`)
}

// inWords gives a decoding error its line, and takes Go's types out of it.
func inWords(err error, text []byte) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:max(offset-1, 0)], []byte("\n")) }
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON: %w", line(syntax.Offset), err)
	}
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	if mismatch.Field == "" {
		return fmt.Errorf("it holds a JSON %s, and a survey is an object", mismatch.Value)
	}
	return fmt.Errorf("line %d: %q cannot be this %.40s", line(mismatch.Offset), strings.TrimPrefix(mismatch.Field, "Host."), mismatch.Value)
}

// checked returns the host as a Ranking promises it.
func checked(h Host) (Host, error) {
	h.Victims, h.Aggressors = firstNames(h.Victims), firstNames(h.Aggressors)
	switch h.Basis {
	case status.NoBasis:
		h.Gain, h.Low, h.High, h.CPUs, h.CPUsLow, h.CPUsHigh = nil, nil, nil, nil, nil, nil
		return h, nil
	case status.Measured, status.Estimated:
		if h.CPUsLow == nil || h.CPUsHigh == nil {
			h.CPUsLow, h.CPUsHigh = nil, nil
		}
		return h, checkGains(h)
	}
	return Host{}, fmt.Errorf(`"basis" is %.40q, and not measured, estimated or none`, h.Basis)
}

func firstNames(names []string) []string {
	return append([]string{}, names[:min(len(names), mostNames)]...)
}

func checkGains(h Host) error {
	for _, figure := range []struct {
		key      string
		value    *float64
		most     float64
		required bool
	}{
		{"gain", h.Gain, maxGain, true}, {"low", h.Low, maxGain, true}, {"high", h.High, maxGain, true},
		{"cpus", h.CPUs, maxCPUs, true}, {"cpus_low", h.CPUsLow, maxCPUs, false}, {"cpus_high", h.CPUsHigh, maxCPUs, false},
	} {
		switch {
		case figure.value == nil && figure.required:
			return fmt.Errorf("it has no %q, although its basis is %s", figure.key, h.Basis)
		case figure.value != nil && math.Abs(*figure.value) > figure.most:
			return fmt.Errorf("%q is %g, and no host gains or loses more than %g", figure.key, *figure.value, figure.most)
		}
	}
	switch {
	case *h.Gain < -1:
		return fmt.Errorf(`"gain" is %g, and no host loses more than all of its speed`, *h.Gain)
	case *h.Low > *h.High:
		return fmt.Errorf(`"low" is %g, which is above "high"`, *h.Low)
	case h.CPUsLow != nil && *h.CPUsLow > *h.CPUsHigh:
		return fmt.Errorf(`"cpus_low" is %g, which is above "cpus_high"`, *h.CPUsLow)
	}
	return nil
}
