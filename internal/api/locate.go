package api

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cachepartd/cachepartd/internal/config"
)

// systemLink leads to the socket that the configuration names, for users who may not read that file.
const systemLink = "/run/cachepartd/configured.sock"

// LinkSocket lets such users find the socket, if it is the one in the system's configuration and this
// is root. The link outlives the daemon, as the configuration does.
func LinkSocket(path string) error {
	configured, _ := config.SocketIn(config.DefaultPath) // without a file there is nothing to link to
	if os.Geteuid() != 0 || path == "" || path != configured {
		return nil
	}
	target, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if _, err := (Socket{}).prepareFolder(); err != nil {
		return err
	}
	_ = os.Remove(systemLink) // if one stays, Symlink says so
	return os.Symlink(target, systemLink)
}

// places is where a client looks for a daemon.
type places struct {
	own    string // this user's socket; "" for root, and where the folder is not safe
	config string
	link   string
	system string
}

func (c Client) path() string {
	if named := cmp.Or(string(c), os.Getenv(config.SocketVariable)); named != "" {
		return named
	}
	p := places{config: config.DefaultPath, link: systemLink, system: systemSocket}
	own := ownSocket()
	if own != systemSocket && ownFolder(filepath.Dir(own)) == nil {
		p.own = own
	}
	return p.find()
}

// find returns the first socket that exists, or else the one that the system's daemon would make.
func (p places) find() string {
	configured, err := config.SocketIn(p.config)
	unreadable := err != nil && !errors.Is(err, fs.ErrNotExist)
	if unreadable {
		configured, _ = os.Readlink(p.link) // there is none unless a socket is configured
	}
	for _, path := range []string{p.own, configured, p.system} {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			return path
		}
	}
	return cmp.Or(configured, p.system)
}
