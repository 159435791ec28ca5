package logs

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// journal writes a record as "<priority>message fields", the form of sd-daemon(3).
type journal struct {
	slog.Handler // writes the fields alone, to line
	*stream
}

// stream is shared by a handler and those derived from it.
type stream struct {
	mutex sync.Mutex
	line  bytes.Buffer
	out   io.Writer
}

func forJournal(out io.Writer, level slog.Leveler) *slog.Logger {
	s := &stream{out: out}
	fieldsOnly := func(_ []string, a slog.Attr) slog.Attr {
		if a.Equal(slog.Any(slog.LevelKey, slog.LevelInfo)) || a.Equal(slog.String(slog.MessageKey, "")) {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(journal{slog.NewTextHandler(&s.line, &slog.HandlerOptions{Level: level, ReplaceAttr: fieldsOnly}), s})
}

func (j journal) Handle(ctx context.Context, record slog.Record) error {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	head := fmt.Sprintf("<%d>%s", priority(record.Level), printable.Text(record.Message))
	// fieldsOnly drops these values, and so keeps a caller's own field called "level" or "msg".
	record.Time, record.Level, record.Message = time.Time{}, slog.LevelInfo, ""
	j.line.Reset()
	if err := j.Handler.Handle(ctx, record); err != nil {
		return err
	}
	if j.line.Len() > len("\n") {
		head += " "
	}
	_, err := io.WriteString(j.out, head+j.line.String())
	return err
}

func (j journal) WithAttrs(attrs []slog.Attr) slog.Handler {
	return journal{j.Handler.WithAttrs(attrs), j.stream}
}

func (j journal) WithGroup(name string) slog.Handler {
	return journal{j.Handler.WithGroup(name), j.stream}
}

// priority is the level as syslog numbers it.
func priority(level slog.Level) int {
	switch {
	case level >= slog.LevelError:
		return 3
	case level >= slog.LevelWarn:
		return 4
	case level >= slog.LevelInfo:
		return 6
	}
	return 7
}
