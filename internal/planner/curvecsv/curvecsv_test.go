package curvecsv

import (
	"reflect"
	"strings"
	"testing"
)

func TestFormsOfOneTableReadAlike(t *testing.T) {
	want := []Program{{Name: "b", IPC: []float64{0.5, 1}, MPKI: []float64{12, 2.5}}, {Name: "a", IPC: []float64{2, 2}, MPKI: []float64{0, 0}}}
	for name, text := range map[string]string{
		"clean":         "program,ways,ipc,mpki\nb,1,0.5,12\nb,2,1,2.5\na,1,2,0\na,2,2,0\n",
		"code fence":    "```csv\nprogram,ways,ipc,mpki\nb,1,0.5,12\nb,2,1,2.5\na,1,2,0\na,2,2,0\n```\n",
		"other names":   "BENCH,NR_WAYS,ipc,llcrpki,llcmpki\nb,2,1,9,2.5\na,2,2,9,0\na,1,2,9,0\nb,1,0.5,9,12",
		"semicolons":    "sep=;\nProgram;Ways;IPC;LLC MPKI\nb;1;0,5;12\nb;2;1;2,5\n;;;\na;1;2;0\na;2,0;2;0;;\n",
		"tabs":          "note\tmpki\tipc\tways\tname\n\t12\t.5\t1\tb\n\t2.5\t1\t2\tb\n\t0\t2\t1\ta\n\t0\t2\t2\ta\n",
		"title, spaces": "The \"curves\"\n\nprogram, ways, ipc, mpki\n# measured\n \"b\", 1, 5e-1, 12\nb , 2, 1, \"2,5\"\n\na,1,2,0\na,2,2,0\n",
	} {
		if got, err := programsIn([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	const header = "program,ways,ipc,mpki\n"
	for text, want := range map[string]string{
		"":                                     "found no header",
		"a,1,1,1\n":                            "found no header",
		"title\nprogram,ways,ipc\n":            `line 2: the header has no column "mpki"`,
		"program,ways,ipc,IPC,mpki\n":          `two columns "ipc"`,
		header:                                 "no rows",
		header + ",1,1,1\n":                    "line 2: the program has no name",
		header + "a,0,1,1\n":                   `line 2: ways is "0"`,
		header + "a,1.5,1,1\n":                 `ways is "1.5"`,
		header + "a,65,1,1\n":                  "from 1 to 64",
		header + "\na,1,NaN,1\n":               `line 3: ipc is "NaN"`,
		header + "a,1,0,1\n":                   `ipc is "0"`,
		header + "a,1,1,Inf\n":                 `mpki is "Inf"`,
		header + "a,1,1\n":                     `mpki is ""`,
		header + "a,1,0,5,12\n":                "5 fields and the header 4",
		header + "\"a,1,1,1\n":                 "line 2: extraneous or missing",
		header + "a,1,1,1\na,1,1,1\n":          `line 3: "a" has a second row for 1 ways`,
		header + "a,2,1,1\n":                   `"a" has a row for only one of the 2 way counts`,
		header + "a,1,1,1\nb,1,1,1\nb,2,1,1\n": `"a" has a row for only one of the 2 way counts`,
	} {
		if _, err := programsIn([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAccentsMatchInEitherSpelling(t *testing.T) {
	got, err := programsIn([]byte("program,ways,ipc,mpki\ncafe\u0301,1,1,1\ncaf\u00e9,2,1,1\n"))
	if err != nil || len(got) != 1 || got[0].Name != "caf\u00e9" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestGapsAreFitted(t *testing.T) {
	got, err := programsIn([]byte("program,ways,ipc,mpki\ninside,1,1,9\ninside,4,2.5,3\ninside,5,3,2\nends,3,0.5,4\nends,4,1,1\n"))
	want := []Program{
		{Name: "inside", IPC: []float64{1, 1.5, 2, 2.5, 3}, MPKI: []float64{9, 7, 5, 3, 2}, Fitted: true},
		{Name: "ends", IPC: []float64{1.0 / 4, 1.0 / 3, 0.5, 1, 1}, MPKI: []float64{10, 7, 4, 1, 1}, Fitted: true},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func programsIn(text []byte) ([]Program, error) {
	table, err := Read(text, nil)
	return table.Programs, err
}
