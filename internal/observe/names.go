package observe

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
)

// label is what a workload's name was made from.
type label struct{ command, thread string }

// name gives a listed workload the shortest free one of its unit, its command, its thread's name and its id.
// It keeps the name for as long as it is listed and these stay the same.
func (o *Observer) name(w *workload) {
	now, id := label{command: w.Command}, 0
	if len(w.processes) == 0 {
		t := w.splitThreads()[0]
		if id = t.TID; t.Name != w.Command {
			now.thread = t.Name
		}
	}
	if o.names[w.Name] == w && now == w.label {
		return
	}
	if len(w.busyThreads) > 0 {
		id = w.busyThreads[0].TID
	} else if id == 0 {
		id = w.memberProcesses()[0].PID
	}
	var choices []string
	full := w.Command
	if unit := w.Unit; unit != "" {
		choices, full = []string{unit}, unit+"/"+w.Command
	}
	if now.thread != "" {
		choices, full = nil, full+":"+now.thread
	}
	if w.key.excluded != "" && w.Cgroup == "" {
		full = "kernel"
	}
	if o.names[w.Name] == w {
		delete(o.names, w.Name)
	}
	choices = append(choices, full, fmt.Sprintf("%s[%d]", full, id), fmt.Sprintf("%s[%d]#%d", full, id, w.ID))
	w.Name, w.label = choices[len(choices)-1], now
	if i := slices.IndexFunc(choices, func(name string) bool { return name != "" && o.names[name] == nil }); i >= 0 {
		w.Name = choices[i]
	}
	o.names[w.Name] = w
}

// Unit is the service, the container or the machine of systemd that a cgroup belongs to. It is "" for any other
// cgroup, such as a login session's, where the command says more.
func Unit(cgroup string) string {
	const shortID = 12 // digits, as the container runtimes print them
	for _, part := range slices.Backward(strings.Split(cgroup, "/")) {
		stem, scope := strings.CutSuffix(part, ".scope")
		switch id := host.ContainerID(part); {
		case id != "":
			return stem[:len(stem)-len(id)+shortID]
		case scope && strings.HasPrefix(stem, "machine-"):
			return host.Unescape(strings.TrimPrefix(stem, "machine-"))
		case scope || strings.HasPrefix(part, "user@"):
			return ""
		case strings.HasSuffix(part, ".service"):
			return part
		}
	}
	return ""
}
