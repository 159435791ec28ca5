package threads

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Boot is an identifier that changes with each reboot.
func (f FS) Boot() (string, error) {
	text, err := os.ReadFile(filepath.Join(f.root, "sys/kernel/random/boot_id"))
	return strings.TrimSpace(string(text)), err
}

// InHostNamespace reports whether our TIDs are the kernel's own, as BPF reports them.
func (f FS) InHostNamespace() bool {
	const initialNamespace = "pid:[4026531836]"
	name, err := os.Readlink(filepath.Join(f.root, "self/ns/pid"))
	return name == initialNamespace || errors.Is(err, fs.ErrNotExist)
}

// Virtual reports whether the CPU says that a hypervisor runs it.
func (f FS) Virtual() bool {
	cpus, _ := f.proc.CPUInfo() // unreadable: it does not say so
	return len(cpus) > 0 && slices.Contains(cpus[0].Flags, "hypervisor")
}
