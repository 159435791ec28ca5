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
	flags.String("config", "", "configuration file (default "+DefaultPath+", if present)")
	flags.Bool("watch-config", d.WatchConfig, "reload the configuration whenever its file changes")
	flags.Bool("enforce", d.Enforce, "with =false, be this host's one daemon, but only observe")
	flags.Bool("dry-run", d.DryRun, "observe this host and plan, but change nothing")
	flags.Bool("simulate", d.Simulate, "run on a built-in simulated host; needs no root")
	flags.Duration("duration", d.Duration, "stop cleanly after this long, such as 20s (default: never)")
	flags.String("socket", d.Socket, "control socket (default /run/cachepartd/control.sock for root)")
	flags.String("metrics-address", d.MetricsAddress, "serve Prometheus metrics there, such as localhost:9464 (default: nowhere)")
	flags.String("nri-socket", d.NRISocket, "learn of pods from the container runtime there, such as /var/run/nri/nri.sock")
	flags.String("log-level", d.LogLevel, "debug, info, warn or error")
	flags.String("curves-file", d.CurvesFile, "where measured curves are kept; empty for nowhere")
	flags.String("history-dir", d.HistoryDir, "where the history is kept; empty for nowhere. A dry run or a simulation leaves one only with this flag")
	flags.String("objective", d.Objective, "throughput or fairness")
	flags.String("masks", d.Masks, "required; optional, to manage by placement where there is no resctrl; or off, to do so anywhere")
	flags.String("pin", d.Pin, "auto, domain, core or none")
}

// Load merges the defaults, the file, the environment (as os.Environ gives it) and the flags, each
// overriding the one before. Every error is the user's to correct, and names the key.
func Load(flags *pflag.FlagSet, environ []string) (Config, error) {
	defaults := map[string]any{}
	if err := mapstructure.Decode(Default(), &defaults); err != nil {
		return Config{}, err
	}
	keys := keysOf[Config]()
	v := viper.New()
	for _, key := range keys {
		v.SetDefault(key, defaults[key])
		if flag := flags.Lookup(strings.ReplaceAll(key, "_", "-")); flag != nil {
			if err := v.BindPFlag(key, flag); err != nil {
				return Config{}, err
			}
		}
	}
	path, _ := flags.GetString("config")
	if err := readFile(v, path); err != nil {
		return Config{}, err
	}
	if err := readEnvironment(v, environ, keys); err != nil {
		return Config{}, err
	}
	var c Config
	if err := v.UnmarshalExact(&c, viper.DecodeHook(mapstructure.DecodeHookFuncType(strictly))); err != nil {
		return Config{}, fmt.Errorf("bad configuration: %w", plainly(err))
	}
	return c, c.check()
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

func readEnvironment(v *viper.Viper, environ, keys []string) error {
	settings := map[string]any{}
	for _, variable := range environ {
		name, value, _ := strings.Cut(variable, "=")
		key, ours := strings.CutPrefix(name, envPrefix)
		if key = strings.ToLower(key); !ours {
			continue
		}
		if key == "rules" {
			return fmt.Errorf("the environment variable %s cannot hold rules; put them in the file", name)
		}
		if !slices.Contains(keys, key) {
			return fmt.Errorf("the environment variable %s is no setting; did you mean %s?", name, envPrefix+strings.ToUpper(nearest(key, keys)))
		}
		settings[key] = value
	}
	return v.MergeConfigMap(settings)
}
