package api

import (
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"
)

func TestIdleAndSlowConnectionsDoNotShutOutTheProbes(t *testing.T) {
	unread := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() } // as when the peer takes no more
	for name, sent := range map[string]string{
		"idle": "", "slow to ask": "GET /hea", "kept alive": "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n", "slow to read": "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			endpoint, err := ServeMetrics("127.0.0.1:0", Monitoring{Metrics: http.HandlerFunc(unread), Alive: func() bool { return true }})
			if err != nil {
				t.Fatal(err)
			}
			defer endpoint.Close()
			listener := endpoint.(server).listener.(*evicting)
			address := listener.Addr().String()
			for range maxNetworkConnections + 20 {
				c, err := net.Dial("tcp", address)
				if err != nil {
					t.Fatal(err)
				}
				defer c.Close()
				_, _ = io.WriteString(c, sent) // it may have been closed already
			}
			for _, route := range []string{liveRoute, readyRoute} {
				response, err := http.Get("http://" + address + route)
				if err != nil {
					t.Fatal(err)
				}
				response.Body.Close()
				if response.StatusCode != http.StatusOK {
					t.Errorf("%s gives %d", route, response.StatusCode)
				}
			}
			listener.mu.Lock()
			defer listener.mu.Unlock()
			if len(listener.open) > maxNetworkConnections {
				t.Errorf("%d connections are open", len(listener.open))
			}
		})
	}
}

func TestTheBusiestPeerLosesItsOldestConnection(t *testing.T) {
	for peers, want := range map[string]int{"aaa": 0, "abb": 1, "abc": 0, "abab": 0, "abcbcc": 2} {
		var open []*peerConnection
		for _, peer := range []byte(peers) {
			open = append(open, &peerConnection{peer: netip.AddrFrom4([4]byte{3: peer})})
		}
		if got := slices.Index(open, oldestOfBusiestPeer(open)); got != want {
			t.Errorf("of %s, connection %d goes; want %d", peers, got, want)
		}
	}
}
