package jsonfile

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

type thread struct {
	Name   string    `json:"name"`
	Curve  []float64 `json:"curve,omitempty"`
	Weight *float64  `json:"weight"`
}

type common struct {
	Count int `json:"count"`
}

type file struct {
	common
	Size    int64          `json:"size"`
	Fixed   bool           `json:"fixed"`
	Address netip.Addr     `json:"address"`
	Limits  map[string]int `json:"limits"`
	Table   Array          `json:"table"`
	Threads []thread       `json:"threads"`
}

func TestDecodeReadsEveryKind(t *testing.T) {
	var got file
	err := Decode([]byte(`{"Count": 3.0, "size": 2e2, "FIXED": true, "address": "::1", "limits": {"a": -1},
		"table": [[1, 2, 3], [4, 5, 6]],
		"threads": [{"name": "\"\u00e9\\", "curve": [0, -1.5, 2E+1], "weight": 0.5}, {"curve": [], "weight": null}]} `), &got)
	want := file{common{3}, 200, true, netip.IPv6Loopback(), map[string]int{"a": -1},
		Array{[]int{2, 3}, []float64{1, 2, 3, 4, 5, 6}},
		[]thread{{`"é\`, []float64{0, -1.5, 20}, new(0.5)}, {Curve: []float64{}}}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestErrorsNamePlaceAndRemedy(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                             "the file is empty; give a JSON object",
		"[]":                              "line 1: found a list; give an object in { }",
		"null":                            "line 1: found null; give an object in { }",
		"{}\n{}":                          "line 2: an object follows the end of the JSON; remove it",
		"{\n\"cuont\": 1}":                `line 2: unknown key "cuont"; use one of count, size, fixed,`,
		`{"count": 1, "Count": 2}`:        `the key "Count" is repeated; keep one`,
		`{"limits": {"a": 1, "a": 1}}`:    `limits: the key "a" is repeated`,
		`{"count": "3"}`:                  `count: found "3"; give a whole number`,
		`{"count": 1.5}`:                  `count: found 1.5; give a whole number`,
		`{"count": 1e30}`:                 `count: 1e30 is out of range`,
		`{"count": 1e999}`:                `count: 1e999 is out of range`,
		`{"size": 9223372036854775808}`:   `size: 9223372036854775808 is out of range`,
		`{"address": 1}`:                  `address: found 1; give text in double quotes`,
		`{"table": [1, 2,]}`:              `a comma stands before ]; remove it`,
		`{"table": [1, NaN]}`:             `table[1]: found NaN; give a finite number`,
		`{"threads": [{"weight": NaN}]}`:  `threads[0].weight: found NaN; give a finite number`,
		`{"threads": [{"name": "a`:        `threads[0].name: "a is not valid text`,
		`{"fixed": True}`:                 `fixed: found True; give true or false`,
		`{"address": "x"}`:                `address: ParseAddr`,
		"{\"count\": 1,\n}":               "line 1: a comma stands before }; remove it",
		"{\"count\": 1\n\"size\": 1}":     `line 2: found "size"; give a comma or }`,
		"{\"count\": 1\n":                 "line 1: the file ends where a comma or } should follow",
		"{\n// note\n}":                   "line 2: JSON has no comments",
		"```json\n{}\n```":                "line 1: this is a code fence",
		"{\"count\":\u00a01}":             "count: found a non-breaking space",
		`{'count': 1}`:                    `found 'count'; give text in double quotes`,
		`{"count" 1}`:                     `found 1; give a colon`,
		`{"threads": [{"name": "a\qb"}]}`: `is not valid text`,
		`{"threads": [null]}`:             `threads[0]: found null; give an object`,
		`{"table": [[1, 2], [3]]}`:        `table[1]: this list has a length of 1 and the first of 2`,
		`{"table": [[1], 2]}`:             `table[1]: found 2; give a list`,
		`{"table": [1, [2]]}`:             `table[1]: found a list; give a finite number`,

		`{"table": ` + strings.Repeat("[", 1000): "brackets nest more than 64 deep",
	} {
		if err := Decode([]byte(text), new(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50s: got %v, want %s", text, err, want)
		}
	}
}

func TestABadNumberNamesItsThreadEvenIfTheNameComesLater(t *testing.T) {
	for _, bad := range []string{"null", "NaN", "Infinity", "-Infinity", "1e999", `"1"`, "0x10", "1_0", "01", "1.", "+1", "true"} {
		err := Decode([]byte(`{"threads": [{"name": "a"},`+"\n"+`{"curve": [0, `+bad+`], "name": "mcf"}]}`), new(file))
		want := `line 2: threads[1] ("mcf").curve[1]: found ` + bad + "; give a finite number"
		if err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzDecodeAgreesWithTheStandardLibrary(f *testing.F) {
	f.Add(`[{"name": "a\n", "curve": [0, 1.5e3], "weight": -2}, {"weight": null}]`)
	f.Add(`[{"name": "a\`)
	f.Fuzz(func(t *testing.T, text string) {
		var got, want []thread
		if Decode([]byte(text), &got) != nil {
			return
		}
		if err := json.Unmarshal([]byte(text), &want); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v, %v", got, want, err)
		}
	})
}
