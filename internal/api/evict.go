package api

import (
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
)

// maxNetworkConnections bounds the descriptors that peers can hold, and their memory at some tens of KiB each.
const maxNetworkConnections = 128

// evicting is a TCP listener that admits every connection, and closes an old one to make room.
// So idle or slow connections cannot shut out a liveness probe, even one from the same address.
type evicting struct {
	net.Listener
	mu   sync.Mutex
	open []*peerConnection // the oldest first
}

type peerConnection struct {
	net.Conn
	peer     netip.Addr
	listener *evicting
}

func (e *evicting) Accept() (net.Conn, error) {
	accepted, err := e.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &peerConnection{Conn: accepted, listener: e}
	if address, ok := accepted.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = address.AddrPort().Addr()
	}
	if victim := e.admit(c); victim != nil {
		victim.Close()
		// The daemon runs one goroutine at a time. A burst must not push out a request before its handler has had a turn.
		runtime.Gosched()
	}
	return c, nil
}

// admit returns the connection that must go, or nil if there is room.
func (e *evicting) admit(c *peerConnection) *peerConnection {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.open = append(e.open, c)
	if len(e.open) <= maxNetworkConnections {
		return nil
	}
	return oldestOfBusiestPeer(e.open)
}

func oldestOfBusiestPeer(open []*peerConnection) *peerConnection {
	held := map[netip.Addr]int{}
	for _, c := range open {
		held[c.peer]++
	}
	// Of equal elements, MaxFunc returns the first.
	return slices.MaxFunc(open, func(a, b *peerConnection) int { return held[a.peer] - held[b.peer] })
}

func (e *evicting) forget(c *peerConnection) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.open = slices.DeleteFunc(e.open, func(other *peerConnection) bool { return other == c })
}

func (c *peerConnection) Close() error {
	c.listener.forget(c)
	return c.Conn.Close()
}
