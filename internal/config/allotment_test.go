package config

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
)

func TestAmountsAreReadAsPeopleWriteThem(t *testing.T) {
	const mebibyte = 1 << 20
	for text, want := range map[string]Allotment{
		"reserved_cache: 6 ways":    {ReservedCache: CacheSize{Ways: 6}},
		"reserved_cache: 1 Way":     {ReservedCache: CacheSize{Ways: 1}},
		"reserved_cache: 6ways":     {ReservedCache: CacheSize{Ways: 6}},
		"max_cache: 8\u00a0MiB":     {MaxCache: CacheSize{Bytes: 8 * mebibyte}},
		"max_cache: 8MiB":           {MaxCache: CacheSize{Bytes: 8 * mebibyte}},
		"max_cache: 1.5 mb":         {MaxCache: CacheSize{Bytes: 1.5 * mebibyte}},
		"max_cache: 512Ki":          {MaxCache: CacheSize{Bytes: mebibyte / 2}},
		"max_cache: 12.5 %":         {MaxCache: CacheSize{Share: 0.125}},
		"max_bandwidth: 30%":        {MaxBandwidth: Bandwidth{Share: 0.3}},
		"max_bandwidth: 2GB/s":      {MaxBandwidth: Bandwidth{BytesPerSecond: 2e9}},
		"max_bandwidth: 500 MiB/S":  {MaxBandwidth: Bandwidth{BytesPerSecond: 500 * mebibyte}},
		"MAX_BANDWIDTH: '1500MBps'": {MaxBandwidth: Bandwidth{BytesPerSecond: 1.5e9}},
	} {
		c, err := load(t, "rules: [{unit: db, "+text+"}]", nil)
		if err != nil || c.Rules[0].Allotment() != want {
			t.Errorf("%s gives %+v, %v", text, c.Rules, err)
			continue
		}
		size, _ := ParseCacheSize(want.MaxCache.String())
		limit, _ := ParseBandwidth(want.MaxBandwidth.String())
		if size != want.MaxCache || limit != want.MaxBandwidth {
			t.Errorf("%s is shown as %v and %v", text, want.MaxCache, want.MaxBandwidth)
		}
	}
}

func TestBadAllotmentsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"{unit: a, reserved_cache: 6}":                                   `rule 1: reserved_cache is "6"; give ways, bytes or a share`,
		"{unit: a, reserved_cache: 0 ways}":                              "such as 6 ways",
		"{unit: a, max_cache: 2.5 ways}":                                 "such as 6 ways",
		"{unit: a, max_cache: 65 ways}":                                  "such as 6 ways",
		"{unit: a, max_cache: -8MiB}":                                    "such as 6 ways",
		"{unit: a, max_cache: 101%}":                                     "such as 6 ways",
		"{unit: a, max_cache: [2 ways]}":                                 "takes one value",
		"{unit: a, max_bandwidth: 2GB}":                                  "such as 30% or 2GB/s",
		"{unit: a, max_bandwidth: 2Gbps}":                                "such as 30% or 2GB/s",
		"{unit: a, max_bandwidth: 0.3}":                                  "such as 30% or 2GB/s",
		"{unit: a, reserved_cache: 4 ways, max_cache: 2 ways}":           "reserved_cache is 4 ways, and max_cache only 2 ways",
		"{unit: a, min_ways: 3, max_cache: 2 ways}":                      "min_ways is 3, and max_cache only 2 ways",
		"{unit: a, reserved_cache: 60%}, {unit: b, reserved_cache: 40%}": "rule 2: reserved_cache is 40%, which brings the reservations to 100%",
		"{reserved_cache: 2 ways}":                                       "matches nothing",
	} {
		if _, err := load(t, "rules: ["+text+"]", nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestAPodsOwnAllotment(t *testing.T) {
	const open = "annotation_max_reserved_ways: 3"
	two := CacheSize{Ways: 2}
	for _, c := range []struct {
		settings, annotation string
		want                 Allotment
		own                  bool
		fault                string
	}{
		{"", "max-cache=2 ways", Allotment{MaxCache: two}, true, ""},
		{"", "max-bandwidth=30%", Allotment{MaxBandwidth: Bandwidth{Share: 0.3}}, true, ""},
		{"", "max-cache=lots", Allotment{}, false, "such as 6 ways"},
		{"", "reserved-cache=2 ways", Allotment{}, false, "annotation_max_reserved_ways is 0"},
		{open, "reserved-cache=2 ways", Allotment{ReservedCache: two}, true, ""},
		{"rules: [{namespace: shop, " + open + "}]", "reserved-cache=2 ways", Allotment{ReservedCache: two}, true, ""},
		{open + "\nrules: [{namespace: shop, max_cache: 2 ways}]", "reserved-cache=3 ways", Allotment{MaxCache: two}, false, "rule 1 sets that"},
		{"annotation_ignore: true\nrules: [{namespace: shop, max_cache: 2 ways}]", "ignore=true", Allotment{MaxCache: two}, false, ""},
		{"rules: [{namespace: shop, ignore: true}]", "max-cache=2 ways", Allotment{}, false, "rule 1 ignores the pod"},
	} {
		settings, err := load(t, c.settings, nil)
		p := settings.PolicyFor(inPod(host.Burstable, c.annotation))
		faults := strings.Join(p.Faults(), "\n")
		if err != nil || p.Allotment != c.want || p.Annotated != c.own || !strings.Contains(faults, c.fault) || (faults == "") != (c.fault == "") {
			t.Errorf("%+v gives %+v, %v", c, p, err)
		}
	}
}
