// Package logs writes structured log lines that suit where they go.
package logs

import (
	"fmt"
	"log/slog"
	"os"
	"syscall"
)

// New logs to the file. Where that is journald's stream, which keeps the time and the priority
// itself, a line is the message and then its fields. Logging never waits for the file's reader, so the queue must be
// closed before the program ends.
func New(file *os.File, level slog.Leveler) (*slog.Logger, *Queue) {
	queue := NewQueue(file)
	if isJournal(file, os.Getenv("JOURNAL_STREAM")) {
		return forJournal(queue, level), queue
	}
	return slog.New(slog.NewTextHandler(queue, &slog.HandlerOptions{Level: level})), queue
}

func isJournal(file *os.File, stream string) bool {
	var stat syscall.Stat_t
	return syscall.Fstat(int(file.Fd()), &stat) == nil && stream == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}
