package threads

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/procfs"
)

// Boot is an identifier that changes with each reboot.
func (f FS) Boot() (string, error) {
	text, err := os.ReadFile(filepath.Join(f.root, "sys/kernel/random/boot_id"))
	return strings.TrimSpace(string(text)), err
}

// InHostNamespace reports whether our TIDs are the kernel's own, as BPF reports them.
func (f FS) InHostNamespace() bool { return f.inNamespace("pid", "4026531836") }

func (f FS) inHostCgroupNamespace() bool { return f.inNamespace("cgroup", "4026531835") }

// inNamespace is also true on a kernel without that kind. The host's inodes are fixed in include/linux/proc_ns.h.
func (f FS) inNamespace(kind, inode string) bool {
	name, err := os.Readlink(filepath.Join(f.root, "self/ns", kind))
	return name == kind+":["+inode+"]" || errors.Is(err, fs.ErrNotExist)
}

// HidesProcesses reports whether the hidepid option keeps other users' processes from this one.
func (f FS) HidesProcesses(mounts []*procfs.MountInfo) bool {
	hasHidepid := func(m *procfs.MountInfo) bool { return m.MountPoint == f.root && m.SuperOptions["hidepid"] != "" }
	if !slices.ContainsFunc(mounts, hasHidepid) {
		return false
	}
	_, err := f.Stat(1, 1)
	return err != nil
}

// BootOptions is the kernel's command line, or "" if it cannot be read.
func (f FS) BootOptions() string {
	text, _ := os.ReadFile(filepath.Join(f.root, "cmdline"))
	return string(text)
}

// Virtual reports whether the CPU says that a hypervisor runs it.
func (f FS) Virtual() bool {
	cpus, _ := f.proc.CPUInfo() // unreadable: it does not say so
	return len(cpus) > 0 && slices.Contains(cpus[0].Flags, "hypervisor")
}
