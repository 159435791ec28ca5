// Package logs writes structured log lines that suit where they go.
package logs

import (
	"bytes"
	"fmt"
	"io"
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

func forJournal(out io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(slog.NewTextHandler(journal{out}, &slog.HandlerOptions{Level: level}))
}

// journal rewrites the text handler's lines, which come one to a Write and have every value quoted safely.
type journal struct{ out io.Writer }

func (j journal) Write(line []byte) (int, error) {
	_, rest, _ := bytes.Cut(line, []byte("level="))
	level, rest, _ := bytes.Cut(rest, []byte(" msg="))
	if quoted, ok := bytes.CutPrefix(rest, []byte(`"`)); ok { // messages are constants, without quotes in them
		rest = bytes.Replace(quoted, []byte(`"`), nil, 1)
	}
	priority := map[string]int{"ERROR": 3, "WARN": 4, "INFO": 6, "DEBUG": 7}[string(level)]
	_, err := fmt.Fprintf(j.out, "<%d>%s", priority, rest)
	return len(line), err
}
