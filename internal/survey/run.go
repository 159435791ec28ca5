package survey

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/enforce"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

const (
	// Shortest is the least that a survey may last, and shortestProbe the least in which a plan is made and compared.
	Shortest, shortestProbe = 5 * time.Second, 20 * time.Second
	// longest is the most. Its samples are no more, only further apart.
	longest = 24 * time.Hour
)

// Order asks for a survey of this host.
type Order struct {
	Length time.Duration
	Probe  bool
	Daemon api.Client // that is asked, if it runs. One that is named must run.
}

// Check says what is wrong with the order.
func (o Order) Check() error {
	switch {
	case o.Length < Shortest || o.Length > longest:
		return fmt.Errorf("--for is %v; give a time from %v to 24h", o.Length, Shortest)
	case o.Probe && o.Length < shortestProbe:
		return fmt.Errorf("--for is %v, and --probe needs at least %v; give a longer time", o.Length, shortestProbe)
	}
	return nil
}

// Run asks the daemon, or where there is none looks by itself.
func Run(ctx context.Context, order Order, progress Progress) (status.Survey, error) {
	s, err := Ask(ctx, order.Daemon, order.Length, progress)
	switch {
	case errors.As(err, new(noDaemon)) && order.Daemon == "":
		return look(ctx, order, progress)
	case err == nil && order.Probe && s.Basis != status.Measured:
		s.Notes = append(s.Notes, "--probe changes nothing beside a daemon, and that one has no measured gain to give; stop it to probe")
	}
	return s, err
}

// look leaves the host as it was found, after a panic too.
func look(ctx context.Context, order Order, progress Progress) (_ status.Survey, err error) {
	proc, err := threads.NewFS("/proc")
	if err != nil {
		return status.Survey{}, err
	}
	settings, err := hostSettings(order.Probe)
	if err != nil {
		return status.Survey{}, err
	}
	access, quiet := linux.Options{Proc: proc, Sys: topology.Sys, Counters: settings.Counters}, slog.New(slog.DiscardHandler)
	if order.Probe {
		if err := checkProbe(proc, settings); err != nil {
			return status.Survey{}, err
		}
		enforcer, lock, err := enforce.TakeOver(proc, topology.Sys, journal.Dir, quiet)
		if err != nil {
			return status.Survey{}, err
		}
		defer lock.Close()
		access.Enforcer = enforcer
	}
	defer func() { err = errors.Join(err, undo(access.Enforcer)) }()
	machine := linux.New(access)
	defer machine.Close()
	return Watch(ctx, controller.Options{Host: machine, Config: settings, Seed: rand.Uint64(), Log: quiet}, order.Length, progress)
}

func undo(enforcer *enforce.Enforcer) error {
	if enforcer == nil {
		return nil
	}
	if err := enforcer.Undo(); err != nil {
		return fmt.Errorf("%w; run 'cachepartd cleanup' to undo the rest", err)
	}
	return nil
}

// hostSettings needs the configuration only for a probe, which must keep to its rules.
func hostSettings(probe bool) (config.Config, error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags)
	configured, err := config.Load(flags, os.Environ())
	if errors.Is(err, os.ErrPermission) && !probe {
		configured, err = config.Default(), nil
	}
	return Settings(configured, probe), err
}

// checkProbe refuses one that would measure less than the service wins. A survey mounts nothing.
func checkProbe(proc threads.FS, settings config.Config) error {
	if os.Geteuid() != 0 {
		return errors.New("--probe needs root; use sudo")
	}
	mounts, err := proc.Mounts()
	if err != nil {
		return err
	}
	if _, mounted := resctrl.Find(mounts); !mounted && topology.Sys.HasResctrl() && settings.Masks != config.MasksOff {
		return errors.New("resctrl is not mounted, so --probe could try no mask; run: mount -t resctrl resctrl /sys/fs/resctrl")
	}
	return nil
}
