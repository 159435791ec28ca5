package api

import (
	"os"
	"testing"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestTheClientFindsTheConfiguredSocket(t *testing.T) {
	const bad = "socket: chosen\nrules: [*"
	for name, c := range map[string]struct {
		files filetree.Files
		want  string
	}{
		"nothing":               {filetree.Files{}, "system"},
		"a bad file":            {filetree.Files{"config": bad, "chosen": "", "system": ""}, "chosen"},
		"no daemon":             {filetree.Files{"config": bad}, "chosen"},
		"a restart is due":      {filetree.Files{"config": bad, "system": ""}, "system"},
		"the user's own daemon": {filetree.Files{"config": bad, "chosen": "", "own": ""}, "own"},
		"an unreadable file":    {filetree.Files{"config/is-a-folder": "", "linked": ""}, "linked"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(filetree.Write(t, c.files))
			if err := os.Symlink("linked", "link"); err != nil {
				t.Fatal(err)
			}
			if got := (places{own: "own", config: "config", link: "link", system: "system"}).find(); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestTheFlagOverridesTheVariable(t *testing.T) {
	t.Setenv(config.SocketVariable, "variable")
	if plain, flagged := Client("").path(), Client("flag").path(); plain != "variable" || flagged != "flag" {
		t.Errorf("got %s and %s", plain, flagged)
	}
}
