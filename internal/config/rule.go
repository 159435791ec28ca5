package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// The range of a weight.
const leastWeight, mostWeight = 0.001, 1000

// Rule says how to treat the workloads that match all of its patterns. One with a Name makes the
// matching threads a workload of their own.
type Rule struct {
	Unit    Patterns `mapstructure:"unit"`
	Cgroup  Patterns `mapstructure:"cgroup"`
	Command Patterns `mapstructure:"command"`
	Name    Patterns `mapstructure:"name"`
	User    Patterns `mapstructure:"user"`
	Args    Patterns `mapstructure:"args"`
	VM      Patterns `mapstructure:"vm"`
	Job     Patterns `mapstructure:"job"`

	Namespace Patterns `mapstructure:"namespace"`
	Pod       Patterns `mapstructure:"pod"`
	Container Patterns `mapstructure:"container"`
	QoS       Patterns `mapstructure:"qos"`
	RDTClass  Patterns `mapstructure:"rdt_class"`
	Labels    Patterns `mapstructure:"labels"` // unlike those of the other keys, all of these must hold

	Weight  *float64 `mapstructure:"weight"`
	MaxLoss *Share   `mapstructure:"max_loss"` // nil: the global one
	MinWays int      `mapstructure:"min_ways"`
	Pin     string   `mapstructure:"pin"` // "": as the other threads
	Ignore  bool     `mapstructure:"ignore"`

	ReservedCache CacheSize `mapstructure:"reserved_cache"`
	MaxCache      CacheSize `mapstructure:"max_cache"`
	MaxBandwidth  Bandwidth `mapstructure:"max_bandwidth"`

	// Each of these is nil for the global one.
	AnnotationMaxWeight       *float64 `mapstructure:"annotation_max_weight"`
	AnnotationMaxWays         *int     `mapstructure:"annotation_max_ways"`
	AnnotationMaxReservedWays *int     `mapstructure:"annotation_max_reserved_ways"`
	AnnotationMinLoss         *Share   `mapstructure:"annotation_min_loss"`
	AnnotationIgnore          *bool    `mapstructure:"annotation_ignore"`

	uids   Patterns // of User, as text so that rules can be compared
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

	Allotment        Allotment
	Annotated        bool // the allotment is that of its pod's annotations, and not of its rule
	MostReservedWays int  // that such an allotment may have

	QoSWeight float64 // what its pod's QoS class alone would give it
	AskedWays int     // by an annotation; package observe makes them MinWays as far as there is room
	OptedOut  bool    // an annotation has it ignored
	faults    string  // a line for each, so that policies can be compared
}

// PolicyFor puts a pod's annotations over the global settings, and the first rule that matches over both.
func (c Config) PolicyFor(t host.Thread) Policy {
	r := c.RuleFor(t)
	p := Policy{
		Rule: r.number, Weight: valueOr(r.Weight, c.defaultWeight(t.Container)), MaxLoss: float64(valueOr(r.MaxLoss, c.MaxLoss)),
		MinWays: r.MinWays, Pin: cmp.Or(r.Pin, c.Pin), Ignore: r.Ignore, Allotment: r.Allotment(),
	}
	if t.Container != nil {
		p.QoSWeight = c.defaultWeight(t.Container)
		p.annotate(t.Container.Annotations, r, r.limits(c))
	}
	return p
}

// NamesThreads reports whether any rule tells the threads of one process apart.
func (c Config) NamesThreads() bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.Name != "" })
}

// NamesProcesses reports whether any rule tells the processes of one cgroup apart.
func (c Config) NamesProcesses() bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.Command+r.Args+r.Name+r.User+r.Job != "" })
}

// Number counts the rules that RuleFor returns from 1, and is 0 where none matched.
func (r Rule) Number() int { return r.number }

func (r Rule) matches(t host.Thread) bool {
	return r.matchesPod(t.Container) && (r.User == "" || slices.Contains(r.uids.list(), strconv.Itoa(t.UID))) &&
		r.Name.admits(func(p string) bool { return matchesName(p, t.Name) }) &&
		r.Command.admits(func(p string) bool { return matchesCommand(p, t) }) &&
		r.Args.admits(func(p string) bool { return listed(p, t.CommandLine.Args) }) &&
		r.VM.admits(func(p string) bool { return fitsName(strings.TrimPrefix(p, host.VMPrefix), t.VM) }) &&
		r.Job.admits(func(p string) bool { return fitsName(strings.TrimPrefix(p, host.JobPrefix), t.Job) }) &&
		r.Unit.admits(func(p string) bool { return matchesCgroup(p, t.Cgroup) || matchesCgroup(p+".service", t.Cgroup) }) &&
		r.Cgroup.admits(func(p string) bool { return matchesCgroupPath(p, t.Cgroup) })
}

// matchesCommand tries the process's name, its executable and its script.
func matchesCommand(pattern string, t host.Thread) bool {
	return matchesName(pattern, t.Process) || fitsFile(pattern, t.Program) || listed(pattern, t.CommandLine.Script)
}

// prepare checks the rule with that number, and looks up its users.
func (r *Rule) prepare(number int) error {
	rule := fmt.Sprintf("rule %d: ", number)
	errs := []error{
		between(rule+"weight", valueOr(r.Weight, 1), leastWeight, mostWeight), between(rule+"min_ways", r.MinWays, 0, cbm.MaxWays), r.preparePods(rule),
		r.Unit.check(rule + "unit"), r.Cgroup.check(rule + "cgroup"), r.Command.check(rule + "command"), r.Name.check(rule + "name"),
		r.Args.check(rule + "args"), r.VM.check(rule + "vm"), r.Job.check(rule + "job"), r.checkAllotment(rule),
	}
	if r.Pin != "" {
		errs = append(errs, oneOf(rule+"pin", &r.Pin, PinAuto, PinDomain, PinCore, PinNone))
	}
	if r.MaxLoss != nil {
		errs = append(errs, checkShare(rule+"max_loss", *r.MaxLoss, 0))
	}
	for _, name := range r.User.list() {
		uid, err := userID(rule+"user", name)
		errs = append(errs, err)
		r.uids += Patterns(fmt.Sprintln(uid))
	}
	switch {
	case r.Unit+r.Cgroup+r.Command+r.Name+r.User+r.Args+r.VM+r.Job == "" && !r.namesPods():
		errs = append(errs, fmt.Errorf("rule %d matches nothing; give it a unit, cgroup, command, args, name, user, vm, job, "+
			`namespace, pod, container, qos, rdt_class or labels (name: "*" matches every thread)`, number))
	case strings.Contains(string(r.Unit), "/"):
		errs = append(errs, fmt.Errorf("%sunit is %q; give a unit's name, or use cgroup for a path, vm for a virtual machine and job for a Slurm job", rule, r.Unit))
	}
	return errors.Join(errs...)
}
