package main

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"log/slog"
	"math"
	"net/http"
	"strings"
	"testing"

	"github.com/rivo/uniseg"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/survey"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"cachepartctl": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: map[string]func(*testscript.TestScript, bool, []string){
		"serve": serve, "serve-idle": serveIdle, "plain-screen": plainScreen, "well-formed": wellFormed, "same-gain": sameGain,
	}})
}

// serve puts a simulated daemon with a verified plan on the socket s. It has the workloads of --simulate, whose threads
// are 1001 to 1039. Thread 1040 has a hostile name, and a rule ignores 1041.
func serve(script *testscript.TestScript, _ bool, _ []string) {
	machine, settings := sim.Demo(), config.Default()
	machine.Start(sim.Streaming("=\x1b[2J<a>\n\",)\u202e世", machine.Ways), 1)
	machine.Start(sim.Light("spare", machine.Ways), 0)
	settings.Simulate, settings.Rules = true, []config.Rule{{Command: "spare", Ignore: true}, {Unit: "solver", Weight: new(2.0)}}
	serveSettled(script, machine, settings)
}

// serveIdle puts a simulated daemon with nothing to manage on the socket s. A rule ignores its one busy thread.
func serveIdle(script *testscript.TestScript, _ bool, _ []string) {
	machine, settings := sim.New(sim.Shape{Domains: 2, Cores: 4, Ways: 11, Classes: 7}), config.Default()
	machine.Start(sim.Light("spare", machine.Ways), 0)
	settings.Simulate, settings.Rules = true, []config.Rule{{Command: "spare", Ignore: true}}
	serveSettled(script, machine, settings)
}

type offered struct {
	report.Daemon
	*survey.Sampler
}

func serveSettled(script *testscript.TestScript, machine *sim.Host, settings config.Config) {
	settled, stopped := make(chan struct{}), make(chan struct{})
	loop := controller.New(controller.Options{
		Host: machine, Config: settings, Log: slog.New(slog.DiscardHandler),
		Watch: func(s model.Report) {
			if !machine.Paced && machine.Now().Unix() > 30 && s.Activity == status.Watching {
				machine.Paced = true
				close(settled)
			}
		},
	})
	script.Check(loop.Start())
	server, err := api.Serve(api.Socket{Path: script.MkAbs("s"), Group: api.NoGroup}, offered{report.Daemon{Loop: loop}, survey.NewSampler(loop.Report)}, api.Monitoring{Metrics: http.NotFoundHandler()})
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

// sameGain wants a status and a plan, both as JSON, to predict the same.
func sameGain(script *testscript.TestScript, _ bool, files []string) {
	var s status.Status
	var replayed planfile.Report
	script.Check(json.Unmarshal([]byte(script.ReadFile(files[0])), &s))
	script.Check(json.Unmarshal([]byte(script.ReadFile(files[1])), &replayed))
	if live, offline := 100**s.Plan.PredictedGain, replayed.Predicted.GainPercent; live < 1 || math.Abs(live-offline) > 0.05 {
		script.Fatalf("status predicts %+.2f%%, and the replay %+.2f%%", live, offline)
	}
}

func wellFormed(script *testscript.TestScript, _ bool, files []string) {
	script.Check(xml.Unmarshal([]byte(script.ReadFile(files[0])), new(any)))
}
