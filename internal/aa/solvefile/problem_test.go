package solvefile

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/aa"
)

func TestEachFormOfCapacity(t *testing.T) {
	for servers, want := range map[string][][]int{
		`"servers": 2, "capacity": 3`:        {{3}, {3}},
		`"servers": 2.0, "capacity": [3, 1]`: {{3, 1}, {3, 1}},
		`"capacities": [3, 0]`:               {{3}, {0}},
		`"servers": 2, "capacities": [3, 1]`: {{3}, {1}},
		`"capacities": [[3, 1], [2, 4]]`:     {{3, 1}, {2, 4}},
	} {
		p, err := Parse([]byte(`{` + servers + `, "threads": []}`))
		if err != nil || !reflect.DeepEqual(p.Capacities, want) {
			t.Errorf("%s: got %v, %v; want %v", servers, p.Capacities, err, want)
		}
	}
}

func TestBadFilesAreRefusedWithTheRemedy(t *testing.T) {
	const two = `"servers": 1, "capacity": [1, 2], "threads": [{"name": "a", "utility": `
	for text, want := range map[string]string{
		`"servers": 1`:                     `give either "servers" and "capacity"`,
		`"capacity": 1, "capacities": [1]`: `give either "servers" and "capacity"`,
		`"capacity": 1`:                    `"servers" is missing`,
		`"servers": 0, "capacity": 1`:      `"servers" is 0; give 1 or more`,
		`"servers": 3, "capacities": [1]`:  `"servers" is 3 and "capacities" lists 1`,
		`"servers": 1, "capacity": 1.5`:    `"capacity" has 1.5; give a whole number`,
		`"servers": 1, "capacity": 1e300`:  `"capacity" has 1e+300; give a whole number from 0 to the limit of 100000`,
		`"capacities": [1, -1]`:            `"capacities" has -1`,
		`"servers": 1, "capacity": []`:     `"capacity" has the wrong form`,
		`"servers": 1, "capacity": [[1]]`:  `"capacity" has the wrong form`,
		`"capacities": 4`:                  `"capacities" has the wrong form`,
		`"capacities": [[]]`:               `"capacities" has the wrong form`,
		`"capacities": [1]`:                `"threads" is missing`,
		two + `[0, 1, 2, 3, 4, 5]}]`:       `thread "a": utility is nested 1 deep, and there are 2 resources`,
		two + `[[0, 1], [2, 3], [4, 5]]}]`: `thread "a": utility has 3 entries for resource 0; give 2`,
		two + `null}]`:                     `thread "a": "utility" is missing`,

		`"capacities": [1], "threads": [{"utility": [[0, 1]]}]`: `thread 0: utility is nested, and there is one resource`,
	} {
		if _, err := Parse([]byte("{" + text + "}")); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestOversizedProblemsAreRefusedBeforeTheyAreBuilt(t *testing.T) {
	for name, text := range map[string][]byte{
		"servers": []byte(`{"servers": 9000000000000000000, "capacity": 1, "threads": []}`),
		"table":   []byte(`{"servers": 1, "capacity": [99999, 99999, 99999, 99999], "threads": []}`),
		"threads": bytes.Repeat([]byte("{"), 2*aa.MaxThreads+1), // not JSON, so decoding would say something else
		"values":  bytes.Repeat([]byte(","), 31_000_000),
	} {
		if _, err := Parse(text); !errors.Is(err, aa.ErrTooLarge) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
