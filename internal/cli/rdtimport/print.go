package rdtimport

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const annotationAdvice = "A runtime without an RDT configuration refuses a container that asks for a class. " +
	"In containerd, set ignore_rdt_not_enabled_errors = true. With CRI-O, replace the annotation by a label, and rdt_class by labels."

// YAML is a whole configuration for the daemon, with the notes as comments.
func (r Result) YAML() string {
	var out strings.Builder
	out.WriteString("# Imported from goresctrl's classes by 'cachepartctl import'.\n#\n")
	out.WriteString(comment("", "", r.advice()))
	out.WriteString("#\n" + comment("", "", annotationAdvice))
	if len(r.losses) > 0 {
		out.WriteString("#\n# Not carried over:\n")
	}
	for _, loss := range r.losses {
		out.WriteString(comment("", "- ", loss))
	}
	out.WriteString("\n# The Helm chart sets this itself, and takes only the rules, under config.\n")
	out.WriteString("nri_socket: /var/run/nri/nri.sock\nrules:\n")
	for _, rule := range r.rules {
		out.WriteString(rule.yaml())
	}
	return out.String()
}

// Notes is what the operator must know, for a terminal.
func (r Result) Notes() string {
	var out strings.Builder
	if len(r.losses) > 0 {
		out.WriteString("Not carried over:\n")
	}
	for _, loss := range r.losses {
		out.WriteString(printable.Wrap("- ", loss))
	}
	out.WriteString(printable.Wrap("Note: ", r.advice()))
	out.WriteString(printable.Wrap("Note: ", annotationAdvice))
	return out.String()
}

func (r Result) advice() string {
	remedy := map[owner]string{
		containerRuntime: "clear rdt_config_file in containerd or CRI-O",
		nriPlugins:       "set control.rdt.enable to false in nri-plugins",
		resourceManager:  "set rdt.options.mode to Disabled in CRI Resource Manager",
	}[r.owner]
	return "Turn the old RDT configuration off, because the daemon leaves threads in other tools' groups alone: " +
		remedy + ", restart the pods, and remove any of its groups that stay in /sys/fs/resctrl."
}

func (r rule) yaml() string {
	var patterns []string
	for _, pattern := range r.patterns {
		// Each of Go's escapes means the same in YAML, for text that is valid UTF-8.
		patterns = append(patterns, strconv.Quote(pattern))
	}
	match := strings.Join(patterns, ", ")
	if len(patterns) > 1 {
		match = "[" + match + "]"
	}
	var out strings.Builder
	out.WriteString(comment("  ", "", r.comment))
	fmt.Fprintf(&out, "  - %s: %s\n", r.matchKey, match)
	for _, s := range r.settings {
		fmt.Fprintf(&out, "    %s: %s\n", s.key, s.value)
	}
	return out.String()
}

// comment wraps text into lines that are all comments, whatever it holds.
func comment(indent, bullet, text string) string {
	start := indent + "# "
	var out strings.Builder
	for line := range strings.Lines(printable.Wrap(start+bullet, text)) {
		out.WriteString(start + line[len(start):])
	}
	return out.String()
}
