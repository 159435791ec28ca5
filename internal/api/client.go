package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"syscall"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const maxReply = 64 << 20

// Client is the path of a daemon's socket. The empty one means that of CACHEPARTD_SOCKET, or else
// this user's daemon, the configured socket or the system's default, whichever exists.
type Client string

// Status also returns the JSON as it came, so that a newer daemon's fields can be passed on.
func (c Client) Status(ctx context.Context) (s status.Status, raw []byte, err error) {
	raw, err = c.ask(ctx, http.MethodGet, statusRoute, &s)
	return s, raw, err
}

// Decision is the problem that the daemon's planner last solved, or nil.
func (c Client) Decision(ctx context.Context) (file *planfile.File, err error) {
	_, err = c.ask(ctx, http.MethodGet, decisionRoute, &file)
	return file, err
}

// Pause returns once the daemon has undone its changes.
func (c Client) Pause(ctx context.Context) error {
	_, err := c.ask(ctx, http.MethodPost, pauseRoute, new(status.Status))
	return err
}

// Resume ends a pause.
func (c Client) Resume(ctx context.Context) error {
	_, err := c.ask(ctx, http.MethodPost, resumeRoute, new(status.Status))
	return err
}

func (c Client) ask(ctx context.Context, method, route string, answer any) ([]byte, error) {
	path := c.path()
	raw, err := exchange(ctx, path, method, route)
	if err == nil {
		err = json.Unmarshal(raw, answer)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("no permission for %s; use sudo, or join the group that socket_group names", path)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("no cachepartd is listening at %s; start it with 'systemctl start cachepartd', "+
			"try 'cachepartd --dry-run', or name its socket with --socket", path)
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return nil, fmt.Errorf("cachepartd at %s hung up: it is stopping, or this user has %d connections open; try again", path, maxPerUser)
	case os.IsTimeout(err):
		return nil, fmt.Errorf("cachepartd at %s gives no answer in %v; see 'systemctl status cachepartd'", path, patience)
	case err != nil:
		return nil, fmt.Errorf("ask cachepartd at %s: %w", path, err)
	}
	return printable.JSON(raw), nil // an older daemon escapes less
}

func exchange(ctx context.Context, path, method, route string) ([]byte, error) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%.500s", bytes.TrimSpace(body))
	}
	return body, err
}
