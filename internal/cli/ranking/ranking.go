// Package ranking orders hosts by the CPUs that their surveys say could be won.
package ranking

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// The limits on what Read takes. The survey of a host with a thousand workloads has under 1 MiB.
const (
	MaxFiles      = 10_000
	MaxFileBytes  = 8 << 20
	MaxTotalBytes = 256 << 20
)

// Ranking has the host with the most to win first, and those that claim no gain last.
type Ranking struct {
	Hosts []Host `json:"hosts"`
}

// Host is the part of one status.Survey that a ranking needs. With status.NoBasis the six gains are nil.
type Host struct {
	File   string  `json:"file"`
	Name   string  `json:"host"` // its file's, if the survey gives none
	Daemon *string `json:"daemon"`
	Means  *string `json:"means"`
	Basis  string  `json:"basis"`

	Gain     *float64 `json:"gain"`
	Low      *float64 `json:"low"`
	High     *float64 `json:"high"`
	CPUs     *float64 `json:"cpus"`
	CPUsLow  *float64 `json:"cpus_low"` // this and the next are nil if the survey lacks either
	CPUsHigh *float64 `json:"cpus_high"`

	Victims    []string `json:"victims"` // the first few
	Aggressors []string `json:"aggressors"`
}

func (h Host) claimsGain() bool { return h.Basis != status.NoBasis }

// Read ranks files that 'cachepartctl survey --json' wrote. The path "-" is stdin. Every error is the user's to correct.
func Read(paths []string, stdin io.Reader) (Ranking, error) {
	if err := checkPaths(paths); err != nil {
		return Ranking{}, err
	}
	hosts := make([]Host, 0, len(paths))
	for _, path := range paths {
		host, err := readHost(path, stdin)
		if err != nil {
			return Ranking{}, err
		}
		hosts = append(hosts, host)
	}
	slices.SortFunc(hosts, byPromise)
	return Ranking{hosts}, nil
}

// checkPaths refuses what it can before any file is read.
func checkPaths(paths []string) error {
	if len(paths) > MaxFiles {
		return fmt.Errorf("%d files are more than the limit of %d; rank fewer hosts at a time", len(paths), MaxFiles)
	}
	var total int64
	given := map[string]bool{}
	for _, path := range paths {
		if given[filepath.Clean(path)] {
			return fmt.Errorf("%s is given twice, and would count twice in the sum; give each file once", describe(path))
		}
		given[filepath.Clean(path)] = true
		if path == "-" {
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			return fmt.Errorf("%w; name files that %s wrote", err, command)
		}
		if info.IsDir() {
			return fmt.Errorf("%s is a directory; name the surveys in it, as in %s", path, filepath.Join(path, "*.json"))
		}
		total += min(info.Size(), MaxFileBytes) // A larger file is refused by its name later.
	}
	if total > MaxTotalBytes {
		return fmt.Errorf("the files are larger than the limit of %d MiB together; rank fewer hosts at a time", MaxTotalBytes>>20)
	}
	return nil
}

// byPromise breaks ties by name, so that the order of the files does not matter.
func byPromise(a, b Host) int {
	byName := cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.File, b.File))
	switch {
	case a.claimsGain() && b.claimsGain():
		return cmp.Or(cmp.Compare(*b.CPUs, *a.CPUs), byName)
	case a.claimsGain():
		return -1
	case b.claimsGain():
		return 1
	}
	return byName
}
