package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

const (
	systemSocket = "/run/cachepartd/control.sock"
	maxPathBytes = 107 // of sockaddr_un
	// folderMode lets a group reach the socket, and nobody list or lock the folder.
	folderMode = 0o711
)

// NoGroup keeps a socket to its owner.
const NoGroup = -1

// Socket is where the daemon listens, and who else may connect.
type Socket struct {
	Path  string // "": this user's default
	Group int    // a GID, or NoGroup
}

// ownSocket is where this user's daemon listens.
func ownSocket() string {
	if os.Geteuid() == 0 {
		return systemSocket
	}
	dir := os.Getenv("XDG_RUNTIME_DIR")
	if dir != "" && ownFolder(dir) == nil {
		return filepath.Join(dir, "cachepartd/control.sock")
	}
	return filepath.Join(os.TempDir(), "cachepartd-"+strconv.Itoa(os.Geteuid()), "control.sock")
}

// ownFolder refuses a folder in which another user could have planted a socket.
func ownFolder(dir string) error {
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	isOurs := int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()
	othersMayWrite := info.Mode()&0o022 != 0
	if !info.IsDir() || !isOurs || othersMayWrite {
		return fmt.Errorf("%s is not a folder that only this user can write to; remove it, or choose another place with --socket", dir)
	}
	return nil
}

func (s Socket) listen() (net.Listener, error) {
	path, err := s.prepareFolder()
	if err != nil {
		return nil, err
	}
	if err := clearStale(path); err != nil {
		return nil, err
	}
	private := net.ListenConfig{Control: keepToOwner}
	listener, err := private.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := s.admitGroup(path); err != nil {
		return nil, errors.Join(fmt.Errorf("%w; socket_group needs root, or a group of this user", err), listener.Close())
	}
	return listener, nil
}

// keepToOwner runs before the socket is bound. The file takes the descriptor's mode, so it is never open to others,
// whatever the umask.
func keepToOwner(_, _ string, raw syscall.RawConn) error {
	var chmodErr error
	controlErr := raw.Control(func(fd uintptr) { chmodErr = syscall.Fchmod(int(fd), 0o600) })
	return errors.Join(controlErr, chmodErr)
}

func (s Socket) admitGroup(path string) error {
	if s.Group == NoGroup {
		return nil
	}
	if err := os.Lchown(path, -1, s.Group); err != nil {
		return err
	}
	return os.Chmod(path, 0o660)
}

// prepareFolder returns the socket's path. It changes no existing folder but the default one.
func (s Socket) prepareFolder() (string, error) {
	path := cmp.Or(s.Path, ownSocket())
	if len(path) > maxPathBytes {
		return "", fmt.Errorf("%s is longer than the %d bytes that a socket's path may have; give a shorter --socket", path, maxPathBytes)
	}
	if strings.HasPrefix(path, "@") { // that would be an abstract socket, which has no permissions
		return "", fmt.Errorf("%s is no file name; give --socket a path", path)
	}
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, folderMode); err != nil {
		return "", err
	}
	if s.Path != "" {
		return path, nil
	}
	if err := ownFolder(dir); err != nil {
		return "", err
	}
	return path, os.Chmod(dir, folderMode)
}

// clearStale removes a dead daemon's socket, but neither a living one's nor any other file.
func clearStale(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is no socket; choose another path with --socket", path)
	}
	connection, err := net.DialTimeout("unix", path, patience)
	if err == nil {
		connection.Close()
		return fmt.Errorf("another cachepartd is already running at %s; stop it, or give this one its own --socket", path)
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	return err
}
