package main

import (
	"context"
	"encoding/xml"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/rivo/uniseg"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"cachepartctl": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: map[string]func(*testscript.TestScript, bool, []string){
		"serve": serve, "plain-screen": plainScreen, "well-formed": wellFormed,
	}})
}

// serve puts a simulated daemon with a verified plan on the socket s. Its threads are 1001 to 1008;
// 1004 has a hostile name, and a rule ignores 1008.
func serve(script *testscript.TestScript, _ bool, _ []string) {
	machine, settings := sim.Demo(), config.Default()
	machine.Threads[3].Name = "=\x1b[2J<a>\n\",)\u202e世"
	settings.Simulate, settings.Rules = true, []config.Rule{{Name: "light-2", Ignore: true}, {Name: "cliff", Weight: new(2.0)}}
	settled, stopped := make(chan struct{}), make(chan struct{})
	loop := controller.New(controller.Options{
		Host: machine, Config: settings, Curves: &curvestore.Store{}, Log: slog.New(slog.DiscardHandler),
		Watch: func(s status.Status) {
			if !machine.Paced && machine.Now().Unix() > 30 && s.Activity == status.Watching {
				machine.Paced = true
				close(settled)
			}
		},
	})
	script.Check(loop.Start())
	server, err := api.Serve(api.Socket{Path: script.MkAbs("s"), Group: api.NoGroup}, loop, http.NotFoundHandler())
	script.Check(err)
	ctx, cancel := context.WithCancel(context.Background())
	go func() { loop.Run(ctx); close(stopped) }()
	script.Defer(func() { cancel(); <-stopped; server.Close() })
	<-settled
}

// plainScreen wants the last output to be printable text of at most 80 columns.
func plainScreen(script *testscript.TestScript, _ bool, _ []string) {
	for line := range strings.SplitSeq(script.ReadFile("stdout"), "\n") {
		if uniseg.StringWidth(line) > printable.Columns || printable.Text(line) != line {
			script.Fatalf("%q", line)
		}
	}
}

func wellFormed(script *testscript.TestScript, _ bool, files []string) {
	script.Check(xml.Unmarshal([]byte(script.ReadFile(files[0])), new(any)))
}
