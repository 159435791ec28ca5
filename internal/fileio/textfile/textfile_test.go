package textfile

import (
	"os"
	"path/filepath"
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
