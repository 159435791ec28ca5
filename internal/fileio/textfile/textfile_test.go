package textfile

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for name, raw := range map[string]string{
		"clean":            "aé\nb",
		"BOM and CRLF":     "\xef\xbb\xbfaé\r\nb",
		"CR":               "aé\rb",
		"UTF-16LE":         "\xff\xfea\x00\xe9\x00\r\x00\n\x00b\x00",
		"UTF-16BE":         "\xfe\xff\x00a\x00\xe9\x00\n\x00b",
		"UTF-16LE, no BOM": "a\x00\xe9\x00\n\x00b\x00",
		"UTF-32LE":         "\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00\n\x00\x00\x00b\x00\x00\x00",
	} {
		if got, err := Decode([]byte(raw)); err != nil || string(got) != "aé\nb" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if _, err := Decode([]byte("a\ncaf\xe9")); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("a code page gave %v", err)
	}
}

func TestReadKeepsToTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, source := range []string{path, "-"} {
		if got, err := Read(source, strings.NewReader("12345"), 5); err != nil || string(got) != "12345" {
			t.Errorf("%s at the limit: %q, %v", source, got, err)
		}
		if _, err := Read(source, strings.NewReader("12345"), 4); err == nil || !strings.Contains(err.Error(), "limit") {
			t.Errorf("%s past the limit: %v", source, err)
		}
	}
}

// endless repeats one byte.
type endless byte

func (e endless) Read(into []byte) (int, error) {
	for i := range into {
		into[i] = byte(e)
	}
	return len(into), nil
}

func TestAnEndlessSourceIsRefusedWithinTheLimit(t *testing.T) {
	const limit = 16 << 20
	for source, most := range map[endless]uint64{'y': limit + limit/10, 0: limit / 10} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Read("-", source, limit)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > most {
			t.Errorf("%q: took %d bytes, and gave %v", source, used, err)
		}
	}
}

func TestALongStreamIsReadWhole(t *testing.T) {
	want := strings.Repeat("0123456789\n", 100_000)
	if got, err := Read("-", strings.NewReader(want), 2<<20); err != nil || string(got) != want {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}
