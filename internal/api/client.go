package api

import (
	"bufio"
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
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const maxReply = 64 << 20

// ErrNoDaemon is in the error for a socket that nobody answers on.
var ErrNoDaemon = errors.New("no cachepartd is listening")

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

func (c Client) ask(ctx context.Context, method, route string, answer any) (raw []byte, err error) {
	err = c.stream(ctx, method, route, patience, func(body io.Reader) (err error) {
		if raw, err = io.ReadAll(io.LimitReader(body, maxReply)); err != nil {
			return err
		}
		return json.Unmarshal(raw, answer)
	})
	return printable.JSON(raw), err // an older daemon escapes less
}

// stream has read take the answer as it comes, and puts any failure into an operator's words.
func (c Client) stream(ctx context.Context, method, route string, limit time.Duration, read func(io.Reader) error) error {
	path := c.path()
	err := exchange(ctx, path, method, route, limit, read)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission for %s; use sudo, or join the group that socket_group names", path)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("%w at %s; start it with 'systemctl start cachepartd', "+
			"try 'cachepartd --dry-run', or name its socket with --socket", ErrNoDaemon, path)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return fmt.Errorf("cachepartd at %s hung up: it is stopping, or this user has %d connections open; try again", path, maxPerUser)
	case os.IsTimeout(err):
		return fmt.Errorf("cachepartd at %s gives no answer in %v; see 'systemctl status cachepartd'", path, limit)
	case err != nil:
		return fmt.Errorf("ask cachepartd at %s: %w", path, err)
	}
	return nil
}

// exchange sends one request on a connection of its own. It does without http.Transport, which
// reports a connection that is closed before the request with an error that cannot be tested for.
func exchange(ctx context.Context, path, method, route string, limit time.Duration, read func(io.Reader) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, nil)
	if err != nil {
		return err
	}
	request.Close = true
	connection, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return err
	}
	defer connection.Close()
	context.AfterFunc(ctx, func() { connection.Close() })
	err = send(connection, request, read)
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// send leaves the answer's body open, since closing it would wait for the end of a running trial.
// The body holds nothing but the connection, which the caller closes.
func send(connection net.Conn, request *http.Request, read func(io.Reader) error) error {
	if err := request.Write(connection); err != nil {
		return err
	}
	response, err := http.ReadResponse(bufio.NewReader(connection), request)
	if err != nil {
		return err
	}
	switch response.StatusCode {
	case http.StatusOK:
		return read(response.Body)
	case http.StatusNotFound:
		return errors.New("it is older than this program; restart it")
	}
	const longest = 500
	text, err := io.ReadAll(io.LimitReader(response.Body, longest))
	return errors.Join(errors.New(string(bytes.TrimSpace(text))), err)
}
