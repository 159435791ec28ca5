package config

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/go-viper/mapstructure/v2"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
)

const (
	// DefaultPath is read if it exists.
	DefaultPath = "/etc/cachepartd/config.yaml"

	envPrefix = "CACHEPARTD_"
	maxBytes  = 1 << 20
)

// AddFlags declares --config, and a flag for each of the most used settings.
func AddFlags(flags *pflag.FlagSet) {
	d := Default()
	flags.String("config", "", "Read the settings from this `file`. Without the flag, "+DefaultPath+" is read if it exists.")
	flags.Bool("watch-config", d.WatchConfig, "Reload the configuration whenever its file changes, and not only at SIGHUP.")
	flags.Bool("enforce", d.Enforce, "Put plans in force. With --enforce=false the daemon only observes and plans, "+
		"but unlike a dry run it is the host's one daemon, and keeps curves and a history.")
	flags.Bool("dry-run", d.DryRun, "Observe this host and plan, but change nothing. Beside a running daemon, give --socket too.")
	flags.Bool("simulate", d.Simulate, "Run on a built-in simulated host, and print what happens. This needs no root.")
	flags.Duration("duration", d.Duration, "Undo everything and stop after this `time`, such as 20s. Without the flag, run until SIGTERM.")
	flags.String("socket", d.Socket, "Listen for cachepartctl at this `path`. Root's default is /run/cachepartd/control.sock; "+
		"another user's is under $XDG_RUNTIME_DIR or the temporary folder.")
	flags.String("metrics-address", d.MetricsAddress, "Serve /metrics, /healthz and /readyz at this `address`, such as localhost:9464. "+
		"Without one, nothing listens on the network.")
	flags.String("nri-socket", d.NRISocket, "Learn of pods from the container runtime's NRI socket at this `path`, such as /var/run/nri/nri.sock. "+
		"Without one, rules and annotations about pods have no effect.")
	flags.String("log-level", d.LogLevel, "Log the messages of this `level` and above: debug, info, warn or error.")
	flags.String("curves-file", d.CurvesFile, "Keep measured curves in this `file`, so that a restart need not probe again. "+
		"An empty name keeps none. A dry run only reads the file.")
	flags.String("history-dir", d.HistoryDir, "Keep the history in this `folder`. An empty name keeps none. "+
		"A dry run or a simulation leaves a history only if this flag is given.")
	flags.String("objective", d.Objective, "Plan for this `goal`: throughput, the most work in all, or fairness, the least slowdown of the workload that is slowed most.")
	flags.String("masks", d.Masks, "Use cache masks in this `mode`. With required, a host without resctrl is only observed. "+
		"With optional, such a host is managed by placing workloads on its L3 caches. With off, every host is.")
	flags.String("pin", d.Pin, "Pin threads in this `mode`. With auto, a workload is pinned to an L3 cache only where that is predicted to pay. "+
		"With domain, every workload is. With core, each busy thread gets one CPU. With none, nothing is pinned.")
}

// Load merges the defaults, the file, the environment (as os.Environ gives it) and the flags, each
// overriding the one before. Every error is the user's to correct, and names the key.
func Load(flags *pflag.FlagSet, environ []string) (Config, error) {
	c, _, err := LoadWithWarnings(flags, environ)
	return c, err
}

// LoadWithWarnings also tells of the values that are allowed, but are likely mistakes.
func LoadWithWarnings(flags *pflag.FlagSet, environ []string) (Config, []string, error) {
	v, err := merge(flags, environ)
	if err != nil {
		return Config{}, nil, err
	}
	written := v.AllSettings()
	warnings := shareWarnings("", written)
	for key, value := range written {
		if takesPercent(key) {
			v.Set(key, withoutPercent(value))
		}
	}
	var c Config
	if err := v.UnmarshalExact(&c, viper.DecodeHook(mapstructure.DecodeHookFuncType(strictly))); err != nil {
		return Config{}, nil, fmt.Errorf("bad configuration: %w", plainly(err))
	}
	err = c.check()
	return c, warnings, err
}

// merge returns each setting as it was written in the source that wins.
func merge(flags *pflag.FlagSet, environ []string) (*viper.Viper, error) {
	defaults := map[string]any{}
	if err := mapstructure.Decode(Default(), &defaults); err != nil {
		return nil, err
	}
	v := viper.New()
	for _, key := range keysOf[Config]() {
		v.SetDefault(key, defaults[key])
		flag := flags.Lookup(strings.ReplaceAll(key, "_", "-"))
		if flag == nil {
			continue
		}
		if err := v.BindPFlag(key, flag); err != nil {
			return nil, err
		}
	}
	path, _ := flags.GetString("config")
	if err := readFile(v, path); err != nil {
		return nil, err
	}
	return v, readEnvironment(v, environ)
}

func readFile(v *viper.Viper, path string) error {
	optional := path == ""
	if optional {
		path = DefaultPath
	}
	text, err := textfile.Read(path, nil, maxBytes)
	if optional && errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	settings, err := parse(text)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return v.MergeConfigMap(settings)
}

func readEnvironment(v *viper.Viper, environ []string) error {
	settings := map[string]any{}
	for _, variable := range environ {
		name, value, _ := strings.Cut(variable, "=")
		suffix, ours := strings.CutPrefix(name, envPrefix)
		if !ours {
			continue
		}
		key := strings.ToLower(suffix)
		if err := checkVariable(key); err != nil {
			return fmt.Errorf("the environment variable %s %w", name, err)
		}
		settings[key] = value
	}
	return v.MergeConfigMap(settings)
}

// checkVariable's errors follow the variable's name.
func checkVariable(key string) error {
	keys := keysOf[Config]()
	if key == "rules" {
		return errors.New("cannot hold rules; put them in the file")
	}
	if slices.Contains(keys, key) {
		return nil
	}
	meant := meantKey(key, slices.Concat(keys, keysOf[Rule]()))
	switch {
	case meant == "":
		return errors.New("is no setting; unset it")
	case slices.Contains(keys, meant):
		return fmt.Errorf("is no setting; did you mean %s?", envPrefix+strings.ToUpper(meant))
	}
	return fmt.Errorf("is no setting; put %s into a rule in the file", meant)
}
