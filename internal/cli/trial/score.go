package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
)

// score runs the command in a shell. Ending the context kills it, with all that it has started.
func score(ctx context.Context, command string, stderr io.Writer) (float64, error) {
	var out tail
	shell := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	shell.Stdout, shell.Stderr, shell.SysProcAttr = &out, stderr, &syscall.SysProcAttr{Setpgid: true}
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	shell.WaitDelay = time.Second // for a child that stays behind with the output open
	if err := shell.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return 0, fmt.Errorf("the --score command failed: %w; it must print a number and exit with 0", err)
	}
	value, err := parse(string(out))
	return value, exit.BadInput(err)
}

// parse takes a last line that is one number. To pick one out of other text, or to drop a unit, would be a guess.
func parse(output string) (float64, error) {
	output = strings.TrimSpace(output)
	line := strings.TrimSpace(output[strings.LastIndexByte(output, '\n')+1:])
	value, err := strconv.ParseFloat(line, 64)
	if err != nil {
		return 0, fmt.Errorf("the --score command's last line is %.80q; have it print only a number there, such as 1234.5", line)
	}
	if !api.ValidScore(value) {
		return 0, fmt.Errorf("the --score command printed %.80s; a gain is a ratio of two scores, so have it print a finite number above 0", line)
	}
	return value, nil
}

// tail keeps the end of what is written.
type tail []byte

func (t *tail) Write(data []byte) (int, error) {
	const kept = 4096
	*t = append(*t, data...)
	*t = (*t)[max(len(*t)-kept, 0):]
	return len(data), nil
}
