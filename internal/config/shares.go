package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A share is written as 0.1 or as 10%. So 1 means 100%, although whoever writes it may well mean 1%.

// takesPercent reports whether the key's value may be written with a percent sign.
func takesPercent(key string) bool {
	return slices.Contains([]string{"max_loss", "annotation_min_loss", "probe_budget", "busy_share"}, key)
}

// withoutPercent turns a percentage into a number. It returns any other value as it is.
func withoutPercent(value any) any {
	text, isPercentage := strings.CutSuffix(strings.TrimSpace(fmt.Sprint(value)), "%")
	percent, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if !isPercentage || err != nil {
		return value
	}
	return percent / 100
}

// doubtShare says why a share may not be what its writer meant, in words that follow its key. It is "" if there is no doubt.
func doubtShare(written any) string {
	number, err := strconv.ParseFloat(strings.TrimSpace(fmt.Sprint(written)), 64)
	if err != nil || number != 1 {
		return ""
	}
	return "is 1, which means 100%; write 1% if you meant that, or 100% to keep it"
}

// shareWarnings looks at the settings, or at one rule, as they were written. Each warning starts with the prefix.
func shareWarnings(prefix string, written map[string]any) []string {
	var warnings []string
	for _, spelling := range slices.Sorted(maps.Keys(written)) {
		key, doubt := strings.ToLower(spelling), doubtShare(written[spelling])
		// A busy_share of 1 is one CPU, and 1% would be refused.
		if takesPercent(key) && key != "busy_share" && doubt != "" {
			warnings = append(warnings, prefix+key+" "+doubt)
		}
	}
	rules, _ := written["rules"].([]any) // there may be none
	for i, rule := range rules {
		keys, _ := rule.(map[string]any) // parse has checked that
		warnings = append(warnings, shareWarnings(fmt.Sprintf("rule %d: ", i+1), keys)...)
	}
	return warnings
}

// checkShare refuses one outside low to 100%. It knows a percentage that lacks its sign.
func checkShare[T ~float64](key string, value, low T) error {
	asPercentage := value / 100
	if value > 1 && asPercentage >= low && asPercentage <= 1 {
		return fmt.Errorf("%s is %v, and 1 is already 100%%; write %[2]v%% if you meant that", key, value)
	}
	return between(key, value, low, 1)
}
