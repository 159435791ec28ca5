// Package api is the control socket, which speaks HTTP, and the metrics endpoint.
// Readers are answered from snapshots, so no client can hold up the control loop.
package api

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const (
	statusRoute   = "/v1/status"
	decisionRoute = "/v1/decision"
	metricsRoute  = "/metrics"
	liveRoute     = "/healthz"
	readyRoute    = "/readyz"

	patience       = 10 * time.Second
	maxHeaderBytes = 8 << 10
)

// Daemon is what the socket offers. Its methods are called from many goroutines.
type Daemon interface {
	Status() status.Status
	Decision() *planfile.File
	Pause(ctx context.Context, until time.Time) error // zero for a pause without an end
	Resume(ctx context.Context) error
}

// Monitoring is what may be offered on the network too.
type Monitoring struct {
	Metrics http.Handler
	Alive   func() bool // false once the loop hangs
}

// routes has the two probes agree, since a daemon that can only observe is doing all that it can.
func (m Monitoring) routes() *http.ServeMux {
	routes := http.NewServeMux()
	routes.Handle("GET "+metricsRoute, m.Metrics)
	for _, route := range []string{liveRoute, readyRoute} {
		routes.HandleFunc("GET "+route, func(w http.ResponseWriter, _ *http.Request) {
			if !m.Alive() {
				http.Error(w, "the control loop hangs", http.StatusServiceUnavailable)
				return
			}
			_, _ = io.WriteString(w, "ok\n") // the client may have gone
		})
	}
	return routes
}

// Serve answers on the socket until the result is closed.
func Serve(socket Socket, daemon Daemon, monitoring Monitoring) (io.Closer, error) {
	listener, err := socket.listen()
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w", err)
	}
	routes := monitoring.routes()
	routes.HandleFunc("GET "+statusRoute, func(w http.ResponseWriter, _ *http.Request) { reply(w, daemon.Status()) })
	routes.HandleFunc("GET "+decisionRoute, func(w http.ResponseWriter, _ *http.Request) { reply(w, daemon.Decision()) })
	routes.Handle("POST "+pauseRoute, ownersOnly(servePause(daemon)))
	routes.Handle("POST "+resumeRoute, ownersOnly(serveResume(daemon)))
	if historian, ok := daemon.(Historian); ok {
		routes.Handle("GET "+historyRoute, serveHistory(historian))
	}
	if sampler, ok := daemon.(Sampler); ok {
		routes.Handle("GET "+sampleRoute, serveSample(sampler))
	}
	if trier, ok := daemon.(Trier); ok {
		routes.Handle("POST "+trialRoute, ownersOnly(serveTrial(trier)))
		routes.Handle("POST "+scoreRoute, ownersOnly(serveScore(trier)))
	}
	return serve(&rationed{Listener: listener, open: map[int]int{}}, routes), nil
}

// ServeMetrics offers the metrics and the probes, and nothing else, on a TCP address.
func ServeMetrics(address string, monitoring Monitoring) (io.Closer, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give metrics_address a free port of this host", err)
	}
	return serve(&evicting{Listener: listener}, monitoring.routes()), nil
}

type userKey struct{}

// ownersOnly admits root, and the user whose own dry run or simulation this is.
func ownersOnly(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		user := r.Context().Value(userKey{})
		isOwner := user == 0 || user == os.Geteuid()
		if !isOwner {
			http.Error(w, "only root may change anything; use sudo", http.StatusForbidden)
			return
		}
		next(w, r)
	}
}

func reply(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	if err := printable.WriteJSON(w, value); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

type server struct {
	http     *http.Server
	listener net.Listener
}

func serve(listener net.Listener, routes http.Handler) server {
	s := server{listener: listener, http: &http.Server{
		Handler: withoutBody(routes), ReadTimeout: patience, WriteTimeout: patience, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:    slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // clients must not fill the log
		ConnContext: withUser,
	}}
	go func() { _ = s.http.Serve(listener) }() // ends with Close
	return s
}

// withUser lets the handlers know who has connected to the control socket.
func withUser(ctx context.Context, c net.Conn) context.Context {
	if local, ok := c.(*userConnection); ok {
		return context.WithValue(ctx, userKey{}, local.user)
	}
	return ctx
}

func (s server) Close() error {
	_ = s.listener.Close() // removes the socket, even if Serve has not started yet
	_ = s.http.Close()
	return nil
}

func withoutBody(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Connection", "close")
		http.Error(w, "no request takes a body; send none", http.StatusRequestEntityTooLarge)
	}
}
