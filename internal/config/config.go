// Package config is the daemon's settings, from a file, the environment and flags.
package config

import "time"

// The ways of pinning.
const (
	PinAuto   = "auto"
	PinDomain = "domain"
	PinCore   = "core"
	PinNone   = "none"
)

// The choices of whether to use cache masks.
const (
	MasksRequired = "required" // without them the daemon only observes
	MasksOptional = "optional" // without them it manages by placement alone
	MasksOff      = "off"      // it manages by placement alone on any host
)

// Auto is a number from 0 up, or Automatic, which is written "auto".
type Auto float64

// Automatic leaves the value to the daemon.
const Automatic Auto = -1

// Share is a part of a whole, written as 0.1 or as 10%.
type Share float64

// Config is every setting. configs/config.yaml explains each one.
type Config struct {
	Enforce        bool          `mapstructure:"enforce"`
	WatchConfig    bool          `mapstructure:"watch_config" reload:"no"`
	DryRun         bool          `mapstructure:"dry_run" reload:"no"`
	Simulate       bool          `mapstructure:"simulate" reload:"no"`
	Duration       time.Duration `mapstructure:"duration" reload:"no"`
	Socket         string        `mapstructure:"socket" reload:"no"`
	SocketGroup    string        `mapstructure:"socket_group" reload:"no"`
	MetricsAddress string        `mapstructure:"metrics_address" reload:"no"`
	LogLevel       string        `mapstructure:"log_level"`
	CurvesFile     string        `mapstructure:"curves_file" reload:"no"`

	HistoryDir       string `mapstructure:"history_dir" reload:"no"`
	HistoryDays      int    `mapstructure:"history_days" reload:"no"`
	HistoryMegabytes int    `mapstructure:"history_megabytes" reload:"no"`

	Objective      string `mapstructure:"objective"`
	Refine         bool   `mapstructure:"refine"`
	Masks          string `mapstructure:"masks"`
	Pin            string `mapstructure:"pin"`
	CrossNode      bool   `mapstructure:"cross_node"`
	Bandwidth      bool   `mapstructure:"bandwidth"`
	ConfineDefault bool   `mapstructure:"confine_default"`
	MonitorGroups  bool   `mapstructure:"monitor_groups"`
	MaxClasses     int    `mapstructure:"max_classes"`
	MinGain        Auto   `mapstructure:"min_gain"`
	MaxLoss        Share  `mapstructure:"max_loss"`

	Counters       string        `mapstructure:"counters" reload:"no"`
	Interval       time.Duration `mapstructure:"interval"`
	BusyShare      float64       `mapstructure:"busy_share"`
	ProbeBudget    float64       `mapstructure:"probe_budget"`
	ProbeWindow    time.Duration `mapstructure:"probe_window"`
	VerifyInterval time.Duration `mapstructure:"verify_interval"`

	NRISocket                 string  `mapstructure:"nri_socket" reload:"no"`
	GuaranteedWeight          float64 `mapstructure:"guaranteed_weight"`
	BurstableWeight           float64 `mapstructure:"burstable_weight"`
	BestEffortWeight          float64 `mapstructure:"besteffort_weight"`
	AnnotationMaxWeight       float64 `mapstructure:"annotation_max_weight"`
	AnnotationMaxWays         int     `mapstructure:"annotation_max_ways"`
	AnnotationMaxReservedWays int     `mapstructure:"annotation_max_reserved_ways"`
	AnnotationMaxClasses      int     `mapstructure:"annotation_max_classes"`
	AnnotationMinLoss         Share   `mapstructure:"annotation_min_loss"`
	AnnotationIgnore          bool    `mapstructure:"annotation_ignore"`

	Rules []Rule `mapstructure:"rules"`
}

// Default is the settings without any configuration.
func Default() Config {
	return Config{
		Enforce: true, LogLevel: "info", CurvesFile: "/var/lib/cachepartd/curves.json",
		HistoryDir: "/var/lib/cachepartd/history", HistoryDays: 30, HistoryMegabytes: 100,
		Objective: "throughput", Refine: true, Masks: MasksRequired, Pin: PinAuto, MinGain: Automatic, MaxLoss: 0.1,
		Counters: "auto", Interval: time.Second, BusyShare: 0.25,
		ProbeBudget: 0.05, ProbeWindow: 50 * time.Millisecond, VerifyInterval: 3 * time.Minute,
		GuaranteedWeight: 2, BurstableWeight: 1, BestEffortWeight: 0.5,
		AnnotationMaxWeight: 4, AnnotationMaxWays: 2, AnnotationMaxClasses: 2, AnnotationMinLoss: 0.05,
	}
}
