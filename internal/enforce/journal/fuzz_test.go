package journal

import (
	"fmt"
	"hash/crc32"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// FuzzWhatIsReadCanBeUndoneAndWritten gives each line its checksum, if asked to: no fuzzer would find one.
func FuzzWhatIsReadCanBeUndoneAndWritten(f *testing.F) {
	stored, err := os.ReadFile("testdata/version-1")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(stored), false)
	f.Add(string(stored[:len(stored)/2]), false)
	for _, seed := range []string{
		"", "null", `{"version":-1,"boot":"` + boot + `"}`, `{"version":2,"boot":"` + boot + `"}`, `{"pin":{}}`,
		`{"pin":{"pid":1,"tid":1,"start":2,"since":3,"cpus":["0-3",""]}}` + "\n" + `{"member":{"tid":-1}}`,
		`{"shrink":{"resource":"L3","domain":0,"original":"0x7ff","ours":["0x1"]}}`, `{"pin":{"cpus":["9999"]}}`,
	} {
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, text string, sign bool) {
		if sign {
			lines := strings.Split(text, "\n")
			for i, line := range lines {
				lines[i] = fmt.Sprintf("%08x %s", crc32.ChecksumIEEE([]byte(line)), line)
			}
			text = strings.Join(lines, "\n")
		}
		first, _ := readText(t, text, boot)
		if slices.ContainsFunc(first.Pins, func(p Pin) bool { return len(p.CPUs) == 0 }) {
			t.Errorf("a pin without CPUs in %+v", first)
		}
		file := In(t.TempDir(), boot)
		if err := file.Write(first); err != nil {
			t.Fatal(err)
		}
		if again, err := file.Read(); err != nil || !reflect.DeepEqual(first, again) {
			t.Errorf("%+v reads back as %+v, %v", first, again, err)
		}
	})
}
