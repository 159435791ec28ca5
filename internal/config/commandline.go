package config

import (
	"path"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/host"
)

// NeedsCommandLine reports whether a rule could match the process by its arguments.
func (c Config) NeedsCommandLine(t host.Thread) bool {
	return slices.ContainsFunc(c.Rules, func(r Rule) bool { return r.Args != "" || r.Command != "" && isInterpreter(t) })
}

// MatchCommandLine says which patterns of the rules the process's arguments fit. The first argument is the program.
func (c Config) MatchCommandLine(t host.Thread, arguments []string) host.CommandLine {
	var args, script []string
	line, file := strings.Join(arguments, " "), scriptOf(t, arguments)
	for _, r := range c.Rules {
		for _, pattern := range r.Args.list() {
			if fits(pattern, line) || slices.ContainsFunc(arguments, func(argument string) bool { return fits(pattern, argument) }) {
				args = append(args, pattern)
			}
		}
		for _, pattern := range r.Command.list() {
			if fitsFile(pattern, file) {
				script = append(script, pattern)
			}
		}
	}
	return host.CommandLine{Args: strings.Join(args, "\n"), Script: strings.Join(script, "\n")}
}

// scriptOf is the first argument of an interpreter that is neither an option nor an option's value, or "".
func scriptOf(t host.Thread, arguments []string) string {
	if !isInterpreter(t) {
		return ""
	}
	for i := 1; i < len(arguments); i++ {
		isOption := strings.HasPrefix(arguments[i], "-")
		// The kernel gives a script with its path, so a bare word after an option is as in 'bash -o pipefail'.
		isValue := strings.HasPrefix(arguments[i-1], "-") && !strings.ContainsAny(arguments[i], "./")
		if !isOption && !isValue {
			return arguments[i]
		}
	}
	return ""
}

// isInterpreter keeps a rule for backup.py from matching 'vim backup.py'. The kernel names a process after its script,
// but env then executes the interpreter, which takes the name back. Only the script's first line would say more, and
// opening a file that a user names could hang the daemon.
func isInterpreter(t host.Thread) bool {
	interpreters := strings.Fields(`ash awk bash bun csh dash deno escript expect fish gawk guile julia ksh lua luajit mawk node nodejs
		octave perl php platform-python pwsh pypy python racket raku ruby sh tclsh tcsh wish zsh`)
	return slices.ContainsFunc([]string{t.Process, path.Base(t.Program)}, func(name string) bool {
		return slices.Contains(interpreters, strings.TrimRight(name, "0123456789."))
	})
}

// fitsFile tries the path and its base name.
func fitsFile(pattern, file string) bool {
	return file != "" && (fits(pattern, file) || fits(pattern, path.Base(file)))
}

// listed reports whether a field of a host.CommandLine has the pattern.
func listed(pattern, matches string) bool { return slices.Contains(Patterns(matches).list(), pattern) }
