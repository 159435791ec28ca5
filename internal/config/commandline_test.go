package config

import (
	"fmt"
	"path"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
)

func TestRulesMatchCommandLinesAndKeepNothingOfThem(t *testing.T) {
	for _, c := range []struct {
		rule, program, line string
		want                bool
	}{
		{"args: '*kafka.Kafka*'", "/usr/bin/java", "java -cp /opt/a.jar kafka.Kafka --key=hunter2", true},
		{"args: --role=primary", "/usr/bin/db", "db --role=primary --key=hunter2", true},
		{"args: 'db --role=* --port 1'", "/usr/bin/db", "db --role=hunter2 --port 1", true},
		{"args: --role=primary", "/usr/bin/db", "db --role=primary-backup", false},
		{"command: java, args: '*Kafka*'", "/usr/bin/grep", "grep Kafka", false},
		{"command: backup.py", "/usr/bin/python3.11", "python3 /opt/backup.py --key=hunter2", true},
		{"command: /opt/*.py", "/usr/bin/python3.11", "python3 -u /opt/backup.py", true},
		{"command: rotate", "/usr/bin/bash", "bash -euo pipefail /usr/local/bin/rotate", true},
		{"command: rotate", "/usr/bin/dash", "sh ./rotate", true},
		{"command: backup.py", "/usr/bin/python3.11", "python3 lint.py backup.py", false},
		{"command: backup.py", "/usr/bin/vim.basic", "vim backup.py", false},
	} {
		settings, err := load(t, "rules: [{"+c.rule+"}]", nil)
		arguments := strings.Fields(c.line)
		process := host.Thread{Process: path.Base(arguments[0]), Program: c.program}
		if settings.NeedsCommandLine(process) {
			process.CommandLine = settings.MatchCommandLine(process, arguments)
		}
		if got := settings.RuleFor(process).Number() == 1; err != nil || got != c.want || strings.Contains(fmt.Sprint(process), "hunter2") {
			t.Errorf("%s, on %q: matches is %v, %v; %+v is kept", c.rule, c.line, got, err, process.CommandLine)
		}
	}
}
