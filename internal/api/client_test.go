package api

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"
)

const halfAnAnswer = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n"

// serving hands each connection to serve, and closes it afterwards.
func serving(t *testing.T, serve func(net.Conn)) Client {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			serve(connection)
			connection.Close()
		}
	}()
	return Client(path)
}

// answering reads the request and writes the text. The client's result shows any failure of either.
func answering(text string) func(net.Conn) {
	return func(c net.Conn) {
		_, _ = http.ReadRequest(bufio.NewReader(c))
		_, _ = io.WriteString(c, text)
	}
}

// stalling writes the text and keeps the connection open until the client closes it.
func stalling(text string) func(net.Conn) {
	return func(c net.Conn) {
		answering(text)(c)
		_, _ = io.Copy(io.Discard, c)
	}
}

func TestAHangUpIsNamedWheneverItComes(t *testing.T) {
	for moment, serve := range map[string]func(net.Conn){
		"at once":           func(net.Conn) {},
		"after the request": answering(""),
		"in the header":     answering("HTTP/1.1 200 OK\r\n"),
		"in the body":       answering(halfAnAnswer),
	} {
		t.Run(moment, func(t *testing.T) {
			client := serving(t, serve)
			// A close at once races with the request, so either order must come up.
			for try := 0; try < 1000 && !t.Failed(); try++ {
				_, _, err := client.Status(t.Context())
				wantError(t, err, "hung up")
			}
		})
	}
}

func TestAStalledAnswerEndsAtTheLimitOrWhenCancelled(t *testing.T) {
	readAll := func(body io.Reader) error {
		_, err := io.ReadAll(body)
		return err
	}
	for _, text := range []string{"", halfAnAnswer} {
		err := serving(t, stalling(text)).stream(t.Context(), http.MethodGet, statusRoute, 20*time.Millisecond, readAll)
		wantError(t, err, "gives no answer in 20ms")
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := serving(t, stalling(halfAnAnswer)).stream(ctx, http.MethodGet, statusRoute, time.Hour, func(body io.Reader) error {
		cancel()
		return readAll(body)
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAReaderThatGivesUpDoesNotWaitForTheRest(t *testing.T) {
	err := serving(t, stalling(halfAnAnswer)).stream(t.Context(), http.MethodGet, statusRoute, time.Hour, func(io.Reader) error {
		return errors.New("enough")
	})
	wantError(t, err, "enough")
}
