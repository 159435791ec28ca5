package api

import (
	"net"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	maxPerUser  = 16
	unknownUser = -1
)

// rationed is a listener on the control socket. It drops a connection whose user has too many open,
// so that no reader can lock root out.
type rationed struct {
	net.Listener
	mu   sync.Mutex
	open map[int]int // by UID
}

type userConnection struct {
	net.Conn
	user    int
	release func()
}

func (r *rationed) Accept() (net.Conn, error) {
	for {
		accepted, err := r.Listener.Accept()
		if err != nil {
			return nil, err
		}
		user := userOf(accepted)
		if r.reserve(user) {
			return &userConnection{Conn: accepted, user: user, release: sync.OnceFunc(func() { r.release(user) })}, nil
		}
		accepted.Close()
	}
}

// reserve is false if the user may open no more.
func (r *rationed) reserve(user int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open[user] >= maxPerUser {
		return false
	}
	r.open[user]++
	return true
}

func (r *rationed) release(user int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open[user]--
	if r.open[user] == 0 {
		delete(r.open, user)
	}
}

func (c *userConnection) Close() error {
	c.release()
	return c.Conn.Close()
}

// userOf is the peer's effective UID, as the kernel vouches for it, or unknownUser.
func userOf(c net.Conn) int {
	local, ok := c.(*net.UnixConn)
	if !ok {
		return unknownUser
	}
	raw, err := local.SyscallConn()
	if err != nil {
		return unknownUser
	}
	user := unknownUser
	_ = raw.Control(func(fd uintptr) { // on failure the user stays unknown
		if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			user = int(peer.Uid)
		}
	})
	return user
}
