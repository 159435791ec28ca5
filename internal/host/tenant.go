package host

import (
	"iter"
	"strconv"
	"strings"
)

// The names of virtual machines' and of Slurm jobs' workloads start with these.
const (
	VMPrefix  = "vm/"
	JobPrefix = "job/"
)

// VM is the virtual machine of libvirt or Proxmox that a cgroup lies in: the cgroup that holds all of it, and what
// that calls it. For Proxmox that is a number. Both are "" for any other cgroup.
func VM(cgroup string) (top, name string) {
	for parent, folder := range hostFolders(cgroup) {
		stem, scope := strings.CutSuffix(Unescape(folder), ".scope")
		machine, registered := strings.CutPrefix(stem, "machine-")
		plain, withoutSystemd := strings.CutSuffix(folder, ".libvirt-qemu")
		switch {
		case scope && registered && strings.HasPrefix(machine, "qemu-"):
			return parent + folder, GuestName(machine)
		case withoutSystemd:
			return parent + folder, GuestName(plain)
		case scope && strings.HasSuffix(parent, "/qemu.slice/") && isNumber(stem):
			return parent + folder, stem
		}
	}
	return "", ""
}

// GuestName takes from libvirt's name for a running machine, such as qemu-3-db, what changes with each boot.
func GuestName(machine string) string {
	rest, ok := strings.CutPrefix(machine, "qemu-")
	if id, name, _ := strings.Cut(rest, "-"); ok && isNumber(id) && name != "" {
		return name
	}
	return rest
}

// QEMUName is the name in QEMU's -name option, or "". libvirt drops some characters of it in cgroups, and Proxmox all.
func QEMUName(arguments []string) string {
	for i := 1; i < len(arguments)-1; i++ {
		if arguments[i] != "-name" {
			continue
		}
		const comma = "\x00" // QEMU doubles a comma that is part of a value.
		first, _, _ := strings.Cut(strings.ReplaceAll(arguments[i+1], ",,", comma), ",")
		return strings.Clone(strings.ReplaceAll(strings.TrimPrefix(first, "guest="), comma, ",")) // The rest is not to stay in memory.
	}
	return ""
}

// Job is the Slurm job that a cgroup lies in: the cgroup that holds all of it, and its id. Both are "" for any other cgroup.
func Job(cgroup string) (top, id string) {
	for parent, folder := range hostFolders(cgroup) {
		id, named := strings.CutPrefix(folder, "job_")
		underV2 := strings.HasSuffix(parent, "slurmstepd.scope/")
		underV1 := strings.HasPrefix(parent, "/slurm") && strings.Contains(parent, "/uid_")
		if named && isNumber(id) && (underV2 || underV1) {
			return parent + folder, id
		}
	}
	return "", ""
}

// hostFolders yields the folders of a cgroup, each after the path above it. It stops at a user's manager or a
// container, since their owners can name the folders below as they like.
func hostFolders(cgroup string) iter.Seq2[string, string] {
	return func(yield func(parent, folder string) bool) {
		parent := ""
		for folder := range strings.SplitSeq(cgroup, "/") {
			if strings.HasPrefix(folder, "user@") || ContainerID(folder) != "" || !yield(parent, folder) {
				return
			}
			parent += folder + "/"
		}
	}
}

// Unescape reverses systemd's \xNN in the name of a unit.
func Unescape(name string) string {
	var plain []byte
	for {
		before, after, found := strings.Cut(name, `\x`)
		if !found && plain == nil {
			return name
		}
		plain = append(plain, before...)
		if !found {
			return string(plain)
		}
		code, err := strconv.ParseUint(after[:min(len(after), 2)], 16, 8)
		if err != nil || len(after) < 2 {
			plain, name = append(plain, `\x`...), after
			continue
		}
		plain, name = append(plain, byte(code)), after[2:]
	}
}

func isNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }
