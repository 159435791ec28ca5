package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

type fakeDaemon struct {
	paused  atomic.Bool
	until   atomic.Pointer[time.Time]
	failure error
}

func (d *fakeDaemon) Status() status.Status {
	return status.Status{Mode: status.DryRun, Paused: d.paused.Load(), PausedUntil: d.until.Load(), Threads: []status.Thread{{TID: 7, Name: "a\u009b\x7f"}}}
}
func (d *fakeDaemon) Decision() *planfile.File     { return nil }
func (d *fakeDaemon) Resume(context.Context) error { d.paused.Store(false); return d.failure }

func (d *fakeDaemon) Pause(_ context.Context, until time.Time) error {
	d.paused.Store(true)
	if !until.IsZero() {
		d.until.Store(&until)
	}
	return d.failure
}

func open(path string, daemon Daemon) (io.Closer, error) {
	return Serve(Socket{Path: path, Group: NoGroup}, daemon, Monitoring{Metrics: http.NotFoundHandler()})
}

func start(t *testing.T, daemon Daemon) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s")
	server, err := open(path, daemon)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return path
}

func dial(t *testing.T, path, text string) net.Conn {
	t.Helper()
	c, err := net.Dial("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	_, _ = io.WriteString(c, text) // the server may refuse it halfway
	return c
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestADeadDaemonsSocketIsReplacedAndALivingOnesIsNot(t *testing.T) {
	path, daemon := filepath.Join(t.TempDir(), "s"), &fakeDaemon{}
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	dead.SetUnlinkOnClose(false)
	dead.Close()
	_, _, err = Client(path).Status(t.Context())
	wantError(t, err, "no cachepartd is listening")

	server, err := open(path, daemon)
	if err != nil {
		t.Fatal(err)
	}
	_, err = open(path, daemon)
	wantError(t, err, "already running")
	got, raw, err := Client(path).Status(t.Context())
	if err != nil || !reflect.DeepEqual(got, daemon.Status()) || !strings.Contains(string(raw), `"ipc":null`) {
		t.Errorf("got %s, %v", raw, err)
	}
	server.Close()
	if _, err := os.Stat(path); err == nil {
		t.Error("the socket is left behind")
	}
}

func TestOnlyTheOwnerAndTheGroupMayConnect(t *testing.T) {
	for group, want := range map[int]os.FileMode{NoGroup: 0o600, os.Getegid(): 0o660} {
		path := filepath.Join(t.TempDir(), "s")
		server, err := Serve(Socket{Path: path, Group: group}, &fakeDaemon{}, Monitoring{Metrics: http.NotFoundHandler()})
		if err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("with group %d the socket is %v, %v", group, info, err)
		}
		server.Close()
	}
}

func TestBadPathsLoseNothing(t *testing.T) {
	path := filepath.Join(filetree.Write(t, filetree.Files{"notes": "mine"}), "notes")
	for bad, want := range map[string]string{path: "is no socket", path + strings.Repeat("x", 200): "shorter --socket", "@name": "no file name"} {
		_, err := open(bad, &fakeDaemon{})
		wantError(t, err, want)
	}
	if text, _ := os.ReadFile(path); string(text) != "mine" {
		t.Error("the file was replaced")
	}
}

func TestAPlantedFolderIsRefused(t *testing.T) {
	private, shared := t.TempDir(), t.TempDir()
	link := filepath.Join(shared, "link")
	if err := errors.Join(os.Chmod(private, 0o700), os.Chmod(shared, 0o777), os.Symlink(private, link), ownFolder(private)); err != nil {
		t.Fatal(err)
	}
	planted := []string{shared, link}
	if foreign := t.TempDir(); os.Geteuid() == 0 && os.Chown(foreign, 65534, 65534) == nil {
		planted = append(planted, foreign)
	}
	for _, dir := range planted {
		wantError(t, ownFolder(dir), "only this user can write")
	}
}

func TestPauseAndResume(t *testing.T) {
	daemon := &fakeDaemon{}
	client := Client(start(t, daemon))
	if s, err := client.Pause(t.Context(), 0); err != nil || !s.Paused || s.PausedUntil != nil {
		t.Errorf("it is not paused: %v", err)
	}
	if err := client.Resume(t.Context()); err != nil || daemon.paused.Load() {
		t.Errorf("it is still paused: %v", err)
	}
	earliest := time.Now().Add(2*time.Hour - time.Millisecond)
	s, err := client.Pause(t.Context(), 2*time.Hour)
	if err != nil || s.PausedUntil.Before(earliest) || s.PausedUntil.After(time.Now().Add(2*time.Hour)) {
		t.Errorf("it is paused until %v: %v", s.PausedUntil, err)
	}
	_, err = Client(start(t, &fakeDaemon{failure: errors.New("rmdir failed")})).Pause(t.Context(), 0)
	wantError(t, err, "rmdir failed")
}

func TestAnOlderDaemonGetsNoTimedPause(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := Socket{Path: path, Group: NoGroup}.listen()
	if err != nil {
		t.Fatal(err)
	}
	var paused atomic.Bool
	older := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		paused.CompareAndSwap(false, r.URL.Path == pauseRoute)
		reply(w, map[string]bool{"paused": paused.Load()})
	})}
	go func() { _ = older.Serve(listener) }() // ends with Close
	defer older.Close()
	_, err = Client(path).Pause(t.Context(), time.Hour)
	if wantError(t, err, "leave out --for"); paused.Load() {
		t.Error("it is paused without an end")
	}
	if s, err := Client(path).Pause(t.Context(), 0); err != nil || !s.Paused || s.PauseSaved {
		t.Errorf("a plain pause gives %+v, %v", s, err)
	}
}

func TestAReaderMayChangeNothing(t *testing.T) {
	for _, user := range []int{os.Geteuid() + 1, unknownUser} {
		daemon, answer := &fakeDaemon{}, httptest.NewRecorder()
		request := httptest.NewRequestWithContext(context.WithValue(t.Context(), userKey{}, user), http.MethodPost, pauseRoute, nil)
		if ownersOnly(servePause(daemon))(answer, request); answer.Code != http.StatusForbidden || daemon.paused.Load() {
			t.Errorf("user %d got %d", user, answer.Code)
		}
	}
}

// fakeTrier counts the orders that reach it.
type fakeTrier struct {
	fakeDaemon
	orders atomic.Int32
}

func (d *fakeTrier) Score(int, float64) { d.orders.Add(1) }
func (d *fakeTrier) Trial(context.Context, status.TrialOrder, func(status.Trial) error) error {
	d.orders.Add(1)
	return nil
}

func TestOnlyGoodOrdersOfTheOwnerReachATrial(t *testing.T) {
	daemon := &fakeTrier{}
	socket, err := open(filepath.Join(t.TempDir(), "s"), daemon)
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	owner, reader := os.Geteuid(), os.Geteuid()+1
	for _, c := range []struct {
		user, want int
		route      string
	}{
		{reader, 403, trialRoute + "?for=1m"}, {reader, 403, scoreRoute + "?turn=1&value=1"}, {owner, 200, trialRoute + "?for=1m"},
		{reader, 403, pauseRoute}, {reader, 403, resumeRoute}, {owner, 400, pauseRoute + "?for="}, {owner, 400, pauseRoute + "?for=-1h"},
		{owner, 400, trialRoute + "?for=9999h"}, {owner, 400, scoreRoute + "?turn=1&value=NaN"}, {owner, 400, scoreRoute + "?turn=1&value=0"},
	} {
		answer := httptest.NewRecorder()
		request := httptest.NewRequestWithContext(context.WithValue(t.Context(), userKey{}, c.user), http.MethodPost, c.route, nil)
		if socket.(server).http.Handler.ServeHTTP(answer, request); answer.Code != c.want {
			t.Errorf("user %d gets %d for %s", c.user, answer.Code, c.route)
		}
	}
	if got := daemon.orders.Load(); got != 1 {
		t.Errorf("%d orders got through", got)
	}
}

func TestOversizedAndMisdirectedRequestsAreRefused(t *testing.T) {
	daemon := &fakeDaemon{}
	path := start(t, daemon)
	for request, want := range map[string]string{
		"GET /v1/status HTTP/1.1\r\nHost: x\r\nA: " + strings.Repeat("a", 8*maxHeaderBytes): "431",
		"POST /v1/pause HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999\r\n\r\n":           "413",
		"POST /v1/pause HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n":          "413",
		"GET /v1/pause HTTP/1.1\r\nHost: x\r\n\r\n":                                         "405",
		"status\n": "400",
	} {
		var protocol, got string
		if _, err := fmt.Fscan(dial(t, path, request), &protocol, &got); got != want || daemon.paused.Load() {
			t.Errorf("%.40q gives %s, %v; want %s", request, got, err, want)
		}
	}
}

func TestSlowClientsWithinTheRationHoldNobodyUp(t *testing.T) {
	path := start(t, &fakeDaemon{})
	for range maxPerUser - 1 {
		dial(t, path, "GET /v1/sta")
	}
	if _, _, err := Client(path).Status(t.Context()); err != nil {
		t.Errorf("beside slow clients: %v", err)
	}
}

// No request is answered before the ration is full: its place would come free at an unknown time.
func TestSlowClientsAreRationed(t *testing.T) {
	path := start(t, &fakeDaemon{})
	var slow []net.Conn
	for range maxPerUser + 100 {
		slow = append(slow, dial(t, path, "GET /v1/sta"))
	}
	if _, err := slow[len(slow)-1].Read(make([]byte, 1)); err == nil {
		t.Error("a connection past the ration is answered")
	}
	_, _, err := Client(path).Status(t.Context())
	wantError(t, err, "connections open")
	for _, c := range slow {
		c.Close()
	}
	for tries := 0; err != nil; tries++ {
		time.Sleep(10 * time.Millisecond)
		if _, _, err = Client(path).Status(t.Context()); tries > 1000 {
			t.Fatalf("after the slow clients have left: %v", err)
		}
	}
}

func TestTheNetworkGetsOnlyMetricsAndProbes(t *testing.T) {
	var hangs atomic.Bool
	endpoint, err := ServeMetrics("127.0.0.1:0", Monitoring{
		Metrics: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), Alive: func() bool { return !hangs.Load() },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer endpoint.Close()
	address := endpoint.(server).listener.Addr().String()
	for _, probes := range []int{http.StatusOK, http.StatusServiceUnavailable} {
		hangs.Store(probes != http.StatusOK)
		for route, want := range map[string]int{
			metricsRoute: http.StatusOK, liveRoute: probes, readyRoute: probes, statusRoute: http.StatusNotFound, pauseRoute: http.StatusNotFound,
		} {
			response, err := http.Get("http://" + address + route)
			if err != nil {
				t.Fatal(err)
			}
			if response.Body.Close(); response.StatusCode != want {
				t.Errorf("%s gives %d, want %d", route, response.StatusCode, want)
			}
		}
	}
	_, err = ServeMetrics(address, Monitoring{Metrics: http.NotFoundHandler()})
	wantError(t, err, "free port")
}

func TestServedJSONHasNoRawControls(t *testing.T) {
	var raw []byte
	err := exchange(t.Context(), start(t, &fakeDaemon{}), http.MethodGet, statusRoute, patience, func(body io.Reader) (err error) {
		raw, err = io.ReadAll(body)
		return err
	})
	if err != nil || !strings.Contains(string(raw), `"a\u009b\u007f"`) {
		t.Errorf("got %q, %v", raw, err)
	}
}
