package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

const (
	pauseRoute  = "/v1/pause"
	resumeRoute = "/v1/resume"
)

func servePause(daemon Daemon) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		until, err := pauseEnd(r.URL.Query(), time.Now())
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		replyToOrder(w, daemon, daemon.Pause(r.Context(), until))
	}
}

// pauseEnd is zero if the query sets no end. It has no monotonic reading, so the time of a suspend counts too.
func pauseEnd(query url.Values, now time.Time) (time.Time, error) {
	if !query.Has("for") {
		return time.Time{}, nil
	}
	length, err := time.ParseDuration(query.Get("for"))
	if err != nil || length <= 0 {
		return time.Time{}, errors.New("give 'for' a time above 0, such as 2h, or leave it out")
	}
	return now.Add(length).UTC().Truncate(time.Millisecond), nil
}

func serveResume(daemon Daemon) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { replyToOrder(w, daemon, daemon.Resume(r.Context())) }
}

func replyToOrder(w http.ResponseWriter, daemon Daemon, failure error) {
	if failure != nil {
		http.Error(w, "the order stands, but the host does not match it yet: "+failure.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, daemon.Status())
}

// Pause returns once the daemon has undone its changes. With a length of 0 only Resume ends the pause.
func (c Client) Pause(ctx context.Context, length time.Duration) (status.Status, error) {
	route := pauseRoute
	if length > 0 {
		if err := c.checkTimedPauses(ctx); err != nil {
			return status.Status{}, err
		}
		route += "?" + url.Values{"for": {length.String()}}.Encode()
	}
	var s status.Status
	_, err := c.ask(ctx, http.MethodPost, route, &s)
	return s, err
}

// checkTimedPauses finds a daemon from before 'for', which would ignore that and stay paused.
func (c Client) checkTimedPauses(ctx context.Context) error {
	var fields map[string]json.RawMessage
	if _, err := c.ask(ctx, http.MethodGet, statusRoute, &fields); err != nil {
		return err
	}
	if _, ok := fields["paused_until"]; !ok {
		return errors.New("nothing is paused: the running cachepartd is too old to end a pause by itself; restart it, or leave out --for")
	}
	return nil
}

// Resume ends a pause.
func (c Client) Resume(ctx context.Context) error {
	_, err := c.ask(ctx, http.MethodPost, resumeRoute, new(status.Status))
	return err
}
