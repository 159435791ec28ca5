package selftest

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

// command is a load that the user gave. Its children inherit its pin, its group and its counters.
type command struct {
	*exec.Cmd
	gate *os.File
}

// startCommand leaves a shell waiting for a line on the gate. When the gate closes, which it does
// even if this process is killed, the shell's whole process group is killed.
func startCommand(line string) (*command, error) {
	const script = `read -r _ <&3 || exit; { read -r _ <&3; kill -KILL 0; } & exec /bin/sh -c "$0" 3<&-`
	theirs, gate, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	c := &command{exec.Command("/bin/sh", "-c", script, line), gate}
	c.Stderr, c.ExtraFiles, c.SysProcAttr = os.Stderr, []*os.File{theirs}, &syscall.SysProcAttr{Setpgid: true}
	if err := c.Start(); err != nil {
		gate.Close()
		return nil, fmt.Errorf("start a load: %w", err)
	}
	return c, nil
}

func (c *command) thread() int { return c.Process.Pid }

func (c *command) release() error {
	_, err := c.gate.WriteString("\n")
	return err
}

func (c *command) stop() {
	_ = syscall.Kill(-c.Process.Pid, syscall.SIGKILL) // it may have ended by itself
	c.gate.Close()
	_ = c.Wait() // it was killed
}
