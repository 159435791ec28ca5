package config

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// nameBytes is how much of a thread's name the kernel keeps.
const nameBytes = 15

// Rule says how to treat the workloads that match all of its patterns. One with a Name makes the
// matching threads a workload of their own.
type Rule struct {
	Unit    string `mapstructure:"unit"`
	Cgroup  string `mapstructure:"cgroup"`
	Command string `mapstructure:"command"`
	Name    string `mapstructure:"name"`
	User    string `mapstructure:"user"`

	Weight  *float64 `mapstructure:"weight"`
	MaxLoss *Share   `mapstructure:"max_loss"` // nil: the global one
	MinWays int      `mapstructure:"min_ways"`
	Pin     string   `mapstructure:"pin"` // "": as the other threads
	Ignore  bool     `mapstructure:"ignore"`

	uid    int // of User
	number int
}

// RuleFor returns the first rule that matches, or one that changes nothing.
func (c Config) RuleFor(t host.Thread) Rule {
	for i, rule := range c.Rules {
		if rule.matches(t) {
			rule.number = i + 1
			return rule
		}
	}
	return Rule{}
}

// Policy is what the settings say about one workload.
type Policy struct {
	Rule    int // the one that matched, counted from 1; 0 if none did
	Weight  float64
	MaxLoss float64
	MinWays int
	Pin     string
	Ignore  bool
}

// PolicyFor applies the first rule that matches over the global settings.
func (c Config) PolicyFor(t host.Thread) Policy {
	r := c.RuleFor(t)
	return Policy{
		Rule: r.number, Weight: r.Importance(), MaxLoss: float64(*cmp.Or(r.MaxLoss, &c.MaxLoss)),
		MinWays: r.MinWays, Pin: cmp.Or(r.Pin, c.Pin), Ignore: r.Ignore,
	}
}

// NamesThreads reports whether any rule tells the threads of one process apart.
func (c Config) NamesThreads() bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.Name != "" })
}

// Number counts the rules that RuleFor returns from 1, and is 0 where none matched.
func (r Rule) Number() int { return r.number }

// Importance is the rule's weight, which is 1 unless it says otherwise.
func (r Rule) Importance() float64 {
	if r.Weight == nil {
		return 1
	}
	return *r.Weight
}

func (r Rule) matches(t host.Thread) bool {
	return (r.User == "" || r.uid == t.UID) &&
		(r.Name == "" || fits(r.Name, t.Name)) &&
		(r.Command == "" || matchesCommand(r.Command, t)) &&
		(r.Unit == "" || matchesCgroup(r.Unit, t.Cgroup) || matchesCgroup(r.Unit+".service", t.Cgroup)) &&
		(r.Cgroup == "" || matchesCgroup(r.Cgroup, t.Cgroup))
}

// matchesCommand tries the executable, and the process's name: only that names a script.
func matchesCommand(pattern string, t host.Thread) bool {
	cut := len(t.Process) == nameBytes && strings.HasPrefix(pattern, t.Process)
	return cut || fits(pattern, t.Process) || t.Program != "" && (fits(pattern, t.Program) || fits(pattern, path.Base(t.Program)))
}

// matchesCgroup also matches the cgroups below one that the pattern names. A pattern without a
// leading slash may start at any depth, since that of a pod depends on its class and its runtime.
func matchesCgroup(pattern, cgroup string) bool {
	isSlash := func(r rune) bool { return r == '/' }
	want, have := strings.FieldsFunc(pattern, isSlash), strings.FieldsFunc(cgroup, isSlash)
	for depth := 0; depth+len(want) <= len(have); depth++ {
		if slices.EqualFunc(want, have[depth:depth+len(want)], fits) {
			return true
		}
		if strings.HasPrefix(pattern, "/") {
			break
		}
	}
	return false
}

func fits(pattern, text string) bool {
	matched, _ := match(pattern, text) // prepare has refused bad patterns
	return matched
}

// match takes slashes and backslashes for ordinary characters, as in "CPU 0/KVM" and "a\x2db.scope".
func match(pattern, text string) (bool, error) {
	pattern = strings.ReplaceAll(strings.ReplaceAll(pattern, `\`, `\\`), "/", "\x00")
	return path.Match(pattern, strings.ReplaceAll(text, "/", "\x00"))
}

// prepare checks the rule at that index, and looks up its user.
func (r *Rule) prepare(index int) error {
	key := fmt.Sprintf("rules[%d]", index)
	errs := []error{
		between(key+".weight", r.Importance(), 0.001, 1000), between(key+".min_ways", r.MinWays, 0, cbm.MaxWays),
		pattern(key+".unit", r.Unit), pattern(key+".cgroup", r.Cgroup), pattern(key+".command", r.Command), pattern(key+".name", r.Name),
	}
	if r.Pin != "" {
		errs = append(errs, oneOf(key+".pin", &r.Pin, PinAuto, PinDomain, PinCore, PinNone))
	}
	if r.MaxLoss != nil {
		errs = append(errs, between(key+".max_loss", *r.MaxLoss, 0, 1))
	}
	if r.User != "" {
		var err error
		r.uid, err = userID(key+".user", r.User)
		errs = append(errs, err)
	}
	switch {
	case r.Unit+r.Cgroup+r.Command+r.Name+r.User == "":
		errs = append(errs, fmt.Errorf(`%s matches nothing; give it a unit, cgroup, command, name or user (name: "*" matches every thread)`, key))
	case strings.Contains(r.Unit, "/"):
		errs = append(errs, fmt.Errorf("%s.unit is %q; give a unit's name, or use cgroup for a path", key, r.Unit))
	case len(r.Name) > nameBytes && !strings.ContainsAny(r.Name, "*["):
		errs = append(errs, fmt.Errorf("%s.name is %q; give its first %d bytes, which is all that the kernel keeps, or use command", key, r.Name, nameBytes))
	}
	return errors.Join(errs...)
}

func pattern(key, text string) error {
	if _, err := match(text, ""); err != nil {
		return fmt.Errorf("%s is %q, which is no pattern; write a literal [ as [[]", key, text)
	}
	return nil
}
