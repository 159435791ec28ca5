package config

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
)

const (
	// nameBytes is how much of a thread's name the kernel keeps.
	nameBytes = 15

	// secretKey has values that may quote a command line. No error shows them, since refusals go into the history.
	secretKey = "args"

	cgroupMount = "/sys/fs/cgroup"
)

// Patterns is one pattern, or several with a line for each. It matches if any of them does.
type Patterns string

// String lists the patterns on one line.
func (p Patterns) String() string { return strings.ReplaceAll(string(p), "\n", ", ") }

func (p Patterns) list() []string {
	return strings.FieldsFunc(string(p), func(r rune) bool { return r == '\n' })
}

// admits is also true where there is no pattern.
func (p Patterns) admits(matches func(pattern string) bool) bool {
	return p == "" || slices.ContainsFunc(p.list(), matches)
}

func (p Patterns) check(key string) error {
	for _, pattern := range p.list() {
		_, err := match(pattern, "")
		switch {
		case err == nil:
		case strings.HasSuffix(key, secretKey):
			return fmt.Errorf("%s has a bad pattern; write a literal [ as [[]", key)
		default:
			return fmt.Errorf("%s is %q, which is no pattern; write a literal [ as [[]", key, pattern)
		}
	}
	return nil
}

// matchesName allows for the kernel's cut. A pattern that is too long for any name matches a cut one
// by its start, if that spells out most of the name: a leading * would otherwise match them all.
func matchesName(pattern, name string) bool {
	if len(name) != nameBytes || shortestMatch(pattern) <= nameBytes {
		return fits(pattern, name)
	}
	for end := range len(pattern) + 1 {
		if start := pattern[:end]; shortestMatch(start) > nameBytes/2 && fits(start, name) {
			return true
		}
	}
	return fits(pattern, name)
}

// shortestMatch is the length in bytes of the shortest text that the pattern matches.
func shortestMatch(pattern string) (length int) {
	inClass := false
	for _, c := range []byte(pattern) {
		if !inClass && c != '*' {
			length++
		}
		inClass = c == '[' || inClass && c != ']'
	}
	return length
}

// matchesCgroupPath also takes a path as it is pasted from the mounted tree or from /proc/PID/cgroup.
func matchesCgroupPath(pattern, cgroup string) bool {
	if fields := strings.SplitN(pattern, ":", 3); len(fields) == 3 && strings.Trim(fields[0], "0123456789") == "" {
		pattern = fields[2]
	}
	below, mounted := strings.CutPrefix(pattern+"/", cgroupMount+"/")
	if !mounted {
		return matchesCgroup(pattern, cgroup)
	}
	hierarchy, rest, _ := strings.Cut(below, "/")
	return matchesCgroup("/"+below, cgroup) || isHierarchy(hierarchy) && matchesCgroup("/"+rest, cgroup)
}

// isHierarchy knows the folders in which systemd mounts the trees of a host that has cgroup v1.
func isHierarchy(folder string) bool {
	return slices.Contains([]string{"unified", "systemd", "cpu", "cpuacct", "cpu,cpuacct", "cpuset", "memory", "pids"}, folder)
}

// matchesCgroup also matches the cgroups below one that the pattern names. A pattern without a
// leading slash may start at any depth, since that of a pod depends on its class and its runtime.
func matchesCgroup(pattern, cgroup string) bool {
	isSlash := func(r rune) bool { return r == '/' }
	want, have := strings.FieldsFunc(pattern, isSlash), strings.FieldsFunc(cgroup, isSlash)
	for depth := 0; depth+len(want) <= len(have); depth++ {
		if slices.EqualFunc(want, have[depth:depth+len(want)], fitsFolder) {
			return true
		}
		if strings.HasPrefix(pattern, "/") {
			break
		}
	}
	return false
}

// fitsFolder tries a cgroup's folder as it is, and as it was before systemd escaped it.
func fitsFolder(pattern, folder string) bool {
	return fits(pattern, folder) || fits(pattern, host.Unescape(folder))
}

// fitsName is false where there is no name, even for the pattern *.
func fitsName(pattern, name string) bool { return name != "" && fits(pattern, name) }

func fits(pattern, text string) bool {
	matched, _ := match(pattern, text) // prepare has refused bad patterns
	return matched
}

// match takes slashes and backslashes for ordinary characters, as in "CPU 0/KVM" and "a\x2db.scope".
func match(pattern, text string) (bool, error) {
	pattern = strings.ReplaceAll(strings.ReplaceAll(pattern, `\`, `\\`), "/", "\x00")
	return path.Match(pattern, strings.ReplaceAll(text, "/", "\x00"))
}
