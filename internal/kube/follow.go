package kube

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/containerd/nri/pkg/stub"

	"github.com/cachepartd/cachepartd/internal/host"
)

const (
	// redialEvery costs one failed connect(2), and is less than a runtime takes to restart.
	redialEvery = time.Second
	// handshakeTime is well past the runtimes' own 5 s to register a plugin and 2 s for each request.
	handshakeTime = 30 * time.Second
	// pluginIndex puts the plugin last, since it changes nothing that another could need.
	pluginIndex = "99"
)

// State is what is known of the runtime. Containers outlive its restart, so they stay while it is away.
type State struct {
	Containers host.Containers
	Fault      string // why there is no connection; "" while there is one
}

// Follow reports each new state until the context ends, and connects again whenever it must. The runtime
// never waits for report, which may skip states.
func Follow(ctx context.Context, socket string, log *slog.Logger, report func(State)) {
	p := &plugin{state: State{Containers: host.Containers{}}, changed: make(chan struct{}, 1)}
	go p.stayConnected(ctx, socket, log)
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.changed:
			report(p.current())
		}
	}
}

func (p *plugin) stayConnected(ctx context.Context, socket string, log *slog.Logger) {
	for {
		err := p.serve(ctx, socket, log)
		if ctx.Err() != nil {
			return
		}
		if p.current().Fault != err.Error() {
			p.change(func(state *State) { state.Fault = err.Error() })
		}
		select {
		case <-ctx.Done():
		case <-time.After(redialEvery):
		}
	}
}

// serve returns why one connection ended.
func (p *plugin) serve(ctx context.Context, socket string, log *slog.Logger) error {
	connection, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if err != nil {
		return err
	}
	defer connection.Close()
	synchronized, ended := make(chan struct{}), make(chan error, 1)
	client, err := stub.New(session{p, sync.OnceFunc(func() { close(synchronized) })},
		stub.WithConnection(connection), stub.WithPluginName("cachepartd"), stub.WithPluginIdx(pluginIndex), stub.WithLogger(debugLog{log}))
	if err != nil {
		return fmt.Errorf("make the NRI plugin: %w", err)
	}
	go func() { ended <- client.Run(ctx) }() // this never returns if the runtime dies in the middle of the handshake
	select {
	case err := <-ended:
		return fmt.Errorf("register with the runtime: %w", err)
	case <-time.After(handshakeTime):
		return errors.New("the runtime did not list its containers")
	case <-synchronized:
	}
	err = <-ended
	log.Debug("NRI has ended", "error", err)
	return errors.New("the runtime closed the connection")
}

// debugLog takes the library's messages. Those that matter come back as errors too.
type debugLog struct{ *slog.Logger }

func (l debugLog) Debugf(ctx context.Context, format string, args ...any) {
	l.DebugContext(ctx, "NRI", "message", fmt.Sprintf(format, args...))
}
func (l debugLog) Infof(ctx context.Context, format string, args ...any) {
	l.Debugf(ctx, format, args...)
}
func (l debugLog) Warnf(ctx context.Context, format string, args ...any) {
	l.Debugf(ctx, format, args...)
}
func (l debugLog) Errorf(ctx context.Context, format string, args ...any) {
	l.Debugf(ctx, format, args...)
}
