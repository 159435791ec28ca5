package doctor

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	serviceUnit = "cachepartd.service"
	mountUnit   = "sys-fs-resctrl.mount"
)

// unit is a systemd unit's properties, with its drop-ins applied. One may have several values.
type unit map[string][]string

// showUnit is nil where systemd does not run, or cannot start the unit.
func showUnit(name string) unit {
	if _, err := os.Stat("/run/systemd/system"); err != nil { // as sd_booted(3) tests
		return nil
	}
	out, err := exec.Command("systemctl", "show", "--all", name).Output()
	if u := parseUnit(string(out)); err == nil && u.value("LoadState") == "loaded" {
		return u
	}
	return nil
}

func parseUnit(text string) unit {
	u := unit{}
	for line := range strings.Lines(text) {
		key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "=")
		u[key] = append(u[key], value)
	}
	return u
}

func (u unit) value(key string) string { return strings.Join(u[key], " ") }

// flags is the daemon's command line, without the program. systemctl does not quote, so a space splits an argument.
func (u unit) flags() []string {
	_, rest, _ := strings.Cut(u.value("ExecStart"), "argv[]=")
	line, _, _ := strings.Cut(rest, " ; ")
	_, flags, _ := strings.Cut(line, " ")
	return strings.Fields(flags)
}

// rights is the settings that decide what the service may do and see, as systemd-run takes them.
func (u unit) rights() []string {
	settings := []string{"CapabilityBoundingSet=" + u.value("CapabilityBoundingSet")} // empty means none
	for _, key := range strings.Fields(`User Group DynamicUser SupplementaryGroups AmbientCapabilities NoNewPrivileges
		PrivateUsers PrivatePIDs PrivateDevices PrivateTmp ProtectProc ProcSubset ProtectSystem ProtectHome
		ProtectKernelTunables ProtectControlGroups ReadWritePaths ReadOnlyPaths InaccessiblePaths
		SystemCallFilter LimitMEMLOCK LimitNOFILE Environment`) {
		if value := u.value(key); value != "" && value != "~" {
			settings = append(settings, key+"="+value)
		}
	}
	const maxErrno = 4095 // a larger number stands for killing the caller, which is the default
	if errno, _ := strconv.Atoi(u.value("SystemCallErrorNumber")); errno > 0 && errno <= maxErrno {
		settings = append(settings, "SystemCallErrorNumber="+strconv.Itoa(errno))
	}
	for _, file := range u["EnvironmentFiles"] {
		if path, _, ok := strings.Cut(file, " (ignore_errors="); ok {
			settings = append(settings, "EnvironmentFile=-"+path)
		}
	}
	if u.value("RuntimeDirectory") != "" { // that setting itself would make the folder, and later remove it
		settings = append(settings, "ReadWritePaths=/run")
	}
	return settings
}

// examine runs this program's doctor in a transient unit with the service's rights. systemd opens
// the program and the report before it builds the sandbox, which may hide both.
func (u unit) examine(start Start) (report Report, err error) {
	program, err := os.Executable()
	if err != nil {
		return report, err
	}
	dir, err := os.MkdirTemp("/run", "cachepartctl-doctor")
	if err != nil {
		return report, err
	}
	defer os.RemoveAll(dir)
	output := filepath.Join(dir, "report")
	args := []string{"--quiet", "--collect", "--description=cachepartctl doctor"}
	for _, setting := range append(u.rights(),
		"Type=oneshot", "TimeoutStartSec=60", "SuccessExitStatus=1", "StandardInput=file:"+program, "StandardOutput=file:"+output, "StandardError=journal") {
		args = append(args, "--property="+setting)
	}
	args = append(args, "/usr/bin/env", "/proc/self/fd/0", "doctor", "--json", "--own-rights", "--mounts-resctrl="+strconv.FormatBool(start.MountsResctrl))
	for _, flag := range start.Flags {
		args = append(args, "--daemon-flag="+flag)
	}
	if said, err := exec.Command("systemd-run", args...).CombinedOutput(); err != nil {
		return report, fmt.Errorf("systemd-run: %w: %s", err, strings.Join(strings.Fields(string(said)), " "))
	}
	text, err := os.ReadFile(output)
	return report, errors.Join(err, json.Unmarshal(text, &report))
}

// AsService judges the host as the installed service would find it. examine judges it with this
// process's rights, which is the answer where there is no service, or this is not root.
func AsService(examine func(Start) Report) Report {
	var service unit
	if os.Geteuid() == 0 {
		service = showUnit(serviceUnit)
	}
	if service == nil {
		return examine(Start{})
	}
	start := Start{Flags: service.flags()}
	start.MountsResctrl = slices.Contains(strings.Fields(service.value("Wants")), mountUnit) && showUnit(mountUnit) != nil
	const remedy = "compare 'systemctl cat " + serviceUnit + "' with the unit of this release"
	report, err := service.examine(start)
	switch {
	case err != nil:
		report = examine(start)
		report.lack(Limited, "service", "the checks above had this shell's rights, since they would not run with the service's: "+err.Error(), remedy)
	case !report.CanEnforce && examine(start).CanEnforce:
		report.lack(Failed, "service", serviceUnit+" would only observe, although a daemon started from this shell would enforce", remedy)
	default:
		report.pass("service", "the checks above had the rights of %s", serviceUnit)
	}
	return report
}
