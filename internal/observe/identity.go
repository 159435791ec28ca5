package observe

import (
	"cmp"

	"github.com/cachepartd/cachepartd/internal/host"
)

// key is what all members of a workload have in common. The workloads with one key are a family.
type key struct {
	cgroup, excluded string
	program, unit    string // one of them; a container, a virtual machine or a job is one workload, whatever it runs
	rule             int
}

func (o *Observer) keyOf(t host.Thread) key {
	k := key{cgroup: t.Cgroup, excluded: t.Excluded, rule: o.settings.RuleFor(t).Number()}
	if k.rule > 0 {
		o.matched[k.rule-1] = true
	}
	switch {
	case t.Container != nil:
		k.unit = t.Container.FullName()
	case t.VM != "":
		k.cgroup, _ = host.VM(t.Cgroup)
		k.unit = host.VMPrefix + t.VM
	case t.Job != "": // Under cgroup v1 the job's cgroup may be in another hierarchy.
		top, _ := host.Job(t.Cgroup)
		k.cgroup, k.unit = cmp.Or(top, t.Cgroup), host.JobPrefix+t.Job
	case t.Excluded == "":
		k.program = cmp.Or(t.Program, t.Process)
	default:
		k.program = t.Program
	}
	return k
}

// isWhole reports whether the workload is a virtual machine or a job. Those are never split, however their members differ.
func (w *workload) isWhole() bool { return w.key.unit != "" && w.Container == nil }

// identified adds to a process that has just been read what else the rules go by.
func (o *Observer) identified(t host.Thread) host.Thread {
	t.Container, t.VM = o.containers.Of(t.Cgroup), o.vmOf(t)
	if _, job := host.Job(t.Cgroup); job != "" {
		t.Job = job
	}
	t.CommandLine = o.commandLineOf(t)
	return t
}

func (o *Observer) commandLineOf(t host.Thread) host.CommandLine {
	if !o.settings.NeedsCommandLine(t) {
		return host.CommandLine{}
	}
	return o.settings.MatchCommandLine(t, o.host.Arguments(t.PID))
}

// vmOf is the name of the process's virtual machine, or "". QEMU's own is the one that its operator gave. The
// machine's other processes get it too, whichever was read first.
func (o *Observer) vmOf(t host.Thread) string {
	top, name := host.VM(t.Cgroup)
	if top == "" {
		return ""
	}
	given := host.QEMUName(o.host.Arguments(t.PID))
	for _, sibling := range o.processes {
		if sibling.VM == "" || sibling.PID == t.PID || sibling.workload.key.cgroup != top {
			continue
		}
		if given == "" {
			return sibling.VM
		}
		if sibling.VM != given {
			sibling.VM = given
			o.classify(sibling)
		}
	}
	return cmp.Or(given, name)
}
