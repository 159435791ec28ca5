package ranking

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/rivo/uniseg"
	"golang.org/x/text/encoding/unicode"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

// minimal has only the fields that every release promises.
const minimal = `{"basis": "estimated", "gain": 0.09, "low": 0.02, "high": 0.24, "cpus": 0.5,
 "victims": ["db.service"], "aggressors": ["backup.service"], "workloads": [{"name": "db.service"}]}`

func survey(t *testing.T, host, basis string, cpus float64) string {
	t.Helper()
	s := status.Survey{Host: host, Basis: basis}
	if basis != status.NoBasis {
		s.Means = new(status.ByMasks)
		s.Gain, s.Low, s.High = new(cpus/10), new(cpus/20), new(cpus/5)
		s.CPUs, s.CPUsLow, s.CPUsHigh = &cpus, new(cpus/2), new(cpus*2)
	}
	text, err := json.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func rank(t *testing.T, files filetree.Files, paths ...string) Ranking {
	t.Helper()
	t.Chdir(filetree.Write(t, files))
	r, err := Read(paths, strings.NewReader(minimal))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestTheHostWithMostToWinComesFirst(t *testing.T) {
	files := filetree.Files{
		"a": survey(t, "blind", status.NoBasis, 0), "b": survey(t, "small", status.Measured, 0.4), "c": survey(t, "large", status.Estimated, 3),
		"d": survey(t, "small", status.Measured, 0), "old.json": minimal,
	}
	for paths, want := range map[string]string{
		"a b c": `About 3.4 CPUs (1.7 to 6.8) could be won on 2 hosts: 1 measured, 1 estimated. No
gain is claimed for 1 other host.

HOST                           CPUS    LOW   HIGH      GAIN BASIS     BY
large                           3.0    1.5    6.0    +30.0% estimated masks
small                           0.4    0.2    0.8     +4.0% measured  masks
blind                             -      -      -         - none      -
`,
		"d b old.json": `About 0.9 CPUs could be won on 3 hosts: 2 measured, 1 estimated.

HOST                           CPUS    LOW   HIGH      GAIN BASIS     BY
old                             0.5      -      -     +9.0% estimated -
  victims: db.service
  aggressors: backup.service
small                           0.4    0.2    0.8     +4.0% measured  masks
  file: b
small                           0.0    0.0    0.0     +0.0% measured  masks
  file: d

note: some surveys have the same host name, and the sum counts each of them
`,
		"a": `No survey could tell what could be won, so no gain is claimed.

HOST                           CPUS    LOW   HIGH      GAIN BASIS     BY
blind                             -      -      -         - none      -
`,
	} {
		if got := rank(t, files, strings.Fields(paths)...).Text(); got != want {
			t.Errorf("%s: got:\n%s\nwant:\n%s", paths, got, want)
		}
	}
}

func TestEveryFormOfASurveyReadsTheSame(t *testing.T) {
	const want = `{"hosts":[{"file":"web.json","host":"web","daemon":null,"means":null,"basis":"estimated","gain":0.09,"low":0.02,"high":0.24,` +
		`"cpus":0.5,"cpus_low":null,"cpus_high":null,"victims":["db.service"],"aggressors":["backup.service"]}]}`
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(minimal)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"clean":           minimal,
		"BOM and CRLF":    "\ufeff" + strings.ReplaceAll(minimal, "\n", "\r\n"),
		"UTF-16":          wide,
		"a later release": `{"mode": 2, "power": {"watts": [1]},` + minimal[1:],
		"one bound":       `{"cpus_low": 0.1,` + minimal[1:],
	} {
		got, err := json.Marshal(rank(t, filetree.Files{"web.json": text}, "web.json"))
		if err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestStandardInputIsOneHost(t *testing.T) {
	if got := rank(t, nil, "-").Hosts; len(got) != 1 || got[0].Name != "standard input" {
		t.Errorf("got %+v", got)
	}
}

func TestWhatIsNoSurveyIsRefusedWithItsCause(t *testing.T) {
	with := func(from, to string) string { return strings.Replace(minimal, from, to, 1) }
	for want, text := range map[string]string{
		"it is empty":                        " \n",
		"a daemon's status":                  `{"mode": "enforcing", "workloads": []}`,
		"it is a ranking":                    `{"hosts": []}`,
		`no "basis"`:                         `null`,
		"holds a JSON array":                 `[]`,
		"line 1 is not valid JSON":           "About 0.5 CPUs",
		"line 2 is not valid JSON":           minimal[:len(minimal)-9],
		"after top-level value":              minimal + minimal,
		`line 1: "cpus" cannot be this stri`: with("0.5", `"0.5"`),
		`"cpus" cannot be this number 1e999`: with("0.5", "1e999"),
		`"cpus" is 1e+30`:                    with("0.5", "1e30"),
		`it has no "cpus"`:                   with("0.5", "null"),
		`"gain" is -2`:                       with("0.09", "-2"),
		`"low" is 0.3, which is above`:       with("0.02", "0.3"),
		`"cpus_low" is 2, which is above`:    with("{", `{"cpus_low": 2, "cpus_high": 1,`),
		`"basis" is "guessed"`:               with("estimated", "guessed"),
	} {
		t.Chdir(filetree.Write(t, filetree.Files{"web.json": text}))
		_, err := Read([]string{"web.json"}, nil)
		for _, part := range []string{"web.json: ", want, "survey --json"} {
			if err == nil || !strings.Contains(err.Error(), part) {
				t.Errorf("got %v, want %q in it", err, part)
			}
		}
	}
}

func TestLimitsAndBadPaths(t *testing.T) {
	t.Chdir(filetree.Write(t, filetree.Files{"fleet/web.json": minimal}))
	var large []string
	for i := range MaxTotalBytes/MaxFileBytes + 1 {
		path := fmt.Sprint("large-", i)
		if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, MaxFileBytes+1)); err != nil {
			t.Fatal(err)
		}
		large = append(large, path)
	}
	for want, paths := range map[string][]string{
		"more than the limit of 10000":              make([]string, MaxFiles+1),
		"large-0 is larger than the limit of 8 MiB": large[:1],
		"the limit of 256 MiB together":             large,
		"given twice":                               {"fleet/web.json", "./fleet/web.json"},
		"fleet/*.json":                              {"fleet"},
		"gone.json: no such file":                   {"gone.json"},
	} {
		if _, err := Read(paths, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
}

func TestTextFits80ColumnsAndKeepsNamesText(t *testing.T) {
	hostile := "\x1b[2J世界\n\u202e" + strings.Repeat("x", 200)
	h := Host{
		File: hostile, Name: hostile, Means: &hostile, Basis: status.Estimated, Victims: []string{hostile}, Aggressors: []string{hostile},
		Gain: new(float64(maxGain)), CPUs: new(float64(maxCPUs)), CPUsLow: new(float64(-maxCPUs)), CPUsHigh: new(float64(maxCPUs)),
	}
	for line := range strings.SplitSeq(Ranking{[]Host{h, h}}.Text(), "\n") {
		if uniseg.StringWidth(line) > 80 || strings.ContainsAny(line, "\x1b\u202e") {
			t.Errorf("%q", line)
		}
	}
}
