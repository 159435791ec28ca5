// Package logs writes structured log lines that suit where they go.
package logs

import (
	"fmt"
	"log/slog"
	"os"
	"syscall"
)

// New logs to the file. Where that is journald's stream, which keeps the time and the priority
// itself, a line is the message and then its fields.
func New(file *os.File, level slog.Leveler) *slog.Logger {
	if isJournal(file, os.Getenv("JOURNAL_STREAM")) {
		return forJournal(file, level)
	}
	return slog.New(slog.NewTextHandler(file, &slog.HandlerOptions{Level: level}))
}

func isJournal(file *os.File, stream string) bool {
	var stat syscall.Stat_t
	return syscall.Fstat(int(file.Fd()), &stat) == nil && stream == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}
