package rdtimport

import (
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"

	"github.com/cachepartd/cachepartd/internal/config"
)

// rule is one entry of the daemon's rules.
type rule struct {
	comment  string
	matchKey string
	patterns []string
	settings []setting
}

type setting struct{ key, value string }

// rulesFor puts the rules for annotations first, since an annotation wins over the pod's QoS class.
func rulesFor(groups []group) []rule {
	var byAnnotation, byQoS []rule
	for _, g := range groups {
		if g.byQoS {
			byQoS = append(byQoS, g.rule("qos", strings.ToLower))
		}
		// A second rule would reserve the ways a second time.
		reservedByQoS := g.byQoS && g.reserved
		if !reservedByQoS {
			byAnnotation = append(byAnnotation, g.rule("rdt_class", literal))
		}
	}
	if len(byQoS) > 0 {
		byAnnotation = append(byAnnotation, rule{
			comment: "A pod that asks for the root class is not held to its QoS class.", matchKey: "rdt_class", patterns: []string{rdt.RootClassName},
		})
	}
	return append(byAnnotation, byQoS...)
}

func (g group) rule(matchKey string, pattern func(name string) string) rule {
	r := rule{comment: g.comment(), matchKey: matchKey}
	for _, name := range g.names {
		r.patterns = append(r.patterns, pattern(name))
	}
	switch {
	case g.reserved:
		r.settings = append(r.settings, setting{config.ReservedCacheKey, g.cache.String()})
	case g.cache != size{}:
		r.settings = append(r.settings, setting{config.MaxCacheKey, g.cache.String()})
	}
	if g.bandwidth != (throttle{}) {
		r.settings = append(r.settings, setting{config.MaxBandwidthKey, g.bandwidth.String()})
	}
	return r
}

// literal is the pattern that matches only that name.
func literal(name string) string {
	return strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(name)
}
