package planfile

import (
	"reflect"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/planner"
)

func problemOf(text string) (planner.Problem, error) {
	file, err := ParseJSON([]byte(text))
	if err != nil {
		return planner.Problem{}, err
	}
	return file.Problem()
}

func TestEveryFieldReachesThePlanner(t *testing.T) {
	got, err := problemOf(`{
		"machine": {"cores_per_domain": 8, "ways": 2, "classes": 3, "min_bits": 1, "shareable": "0x2",
			"per_domain": [{}, {"node": 1, "cores": 0, "mask": "0x2"}]},
		"threads": [
			{"name": "a", "ipc": [1, 2], "mpki": [4, 3]},
			{"name": "b", "ipc": [1, 2], "mpki": [4, 3], "weight": 2, "demand": 0.5, "min_ways": 1,
				"domain": 1, "mask": "0x2", "fixed": true, "allowed_domains": [1], "family": "db", "pod": "shop/db-0", "stays": true}]}`)
	ipc, mpki := []float64{1, 2}, []float64{4, 3}
	want := planner.Problem{
		Machine: planner.Machine{Ways: 2, Classes: 3, MinBits: 1, Domains: []planner.Domain{
			{Cores: 8, Ways: 0x3, Shareable: 0x2}, {Node: 1, Ways: 0x2, Shareable: 0x2},
		}},
		Threads: []planner.Thread{
			{Name: "a", IPC: ipc, MPKI: mpki, Weight: 1, Demand: 1, Now: planner.Assignment{Domain: planner.NoDomain}},
			{
				Name: "b", IPC: ipc, MPKI: mpki, Weight: 2, Demand: 0.5, MinWays: 1,
				Now: planner.Assignment{Domain: 1, Mask: 0x2}, Fixed: true, Allowed: []int{1}, Family: 1,
			},
		},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	const good = `{"machine": {"domains": 1, "cores_per_domain": 2, "ways": 1, "classes": 1}, "threads": [{"name": "a", "ipc": [1], "mpki": [1]}]}`
	for _, c := range []struct{ old, new, want string }{
		{`"domains": 1`, `"domains": 1000000000`, `set "domains" to 1 to 512`},
		{`"domains": 1`, `"domains": 2, "per_domain": [{}]`, "1 entries for 2 domains"},
		{`"domains": 1`, `"per_domain": [{"mask": "0x3"}]`, "beyond a cache of 1 ways"},
		{`"cores_per_domain": 2,`, ``, `set "cores_per_domain"`},
		{`"ways": 1`, `"ways": 65`, `set "ways" to 1 to 64`},
		{`{"name": "a", "ipc": [1], "mpki": [1]}`, ``, "no threads"},
		{`"name": "a",`, ``, "thread 1 of 1 has no name"},
		{`"a"`, `"a", "wieght": 2`, "wieght"},
		{`"a"`, `"a", "weight": 0`, `thread "a": its weight is 0`},
		{`"a"`, `"a", "demand": 50000`, "its demand is 50000"},
		{`"a"`, `"a", "domain": -1`, "in domain -1"},
		{`"a"`, `"a", "mask": "0x1"`, `give its "domain"`},
		{`"a"`, `"a", "domain": 0, "mask": "0x2"`, "give a mask within 0x1"},
		{`"a"`, `"a", "domain": 0, "mask": "many"`, "not a hexadecimal mask"},
		{`"ipc": [1]`, `"ipc": [1, 2]`, "2 IPC and 1 MPKI"},
		{`"threads": [`, `"threads": [` + strings.Repeat("{},", 200_000), "more threads than the limit"},
	} {
		if _, err := problemOf(strings.Replace(good, c.old, c.new, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40s: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestAShareNeedsNoQuotes(t *testing.T) {
	for written, want := range map[string]Share{`0.1`: 0.1, `"10%"`: 0.1, `10%`: 0.1, `.5`: 0.5} {
		file, err := ParseJSON([]byte(`{"options": {"max_loss": ` + written + `}, "threads": [{"max_loss": null}]}`))
		if err != nil || *file.Options.MaxLoss != want || file.Threads[0].MaxLoss != nil {
			t.Errorf("%s: got %+v, %v", written, file, err)
		}
	}
}
