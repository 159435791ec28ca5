package printable

import "testing"

func TestCell(t *testing.T) {
	for text, want := range map[string]string{
		"mcf":           "mcf  ",
		"\x1b[2Jx":      "?[2Jx",
		"a\nb\xff":      "a?b? ",
		"a\u202eb":      "a?b  ",
		"世界世界":          "世界 ",
		"much too long": "much ",
	} {
		if got := Cell(text, 5); got != want {
			t.Errorf("Cell(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestLinesKeepsOnlyLineBreaks(t *testing.T) {
	if got := Lines("a\r\n\x07b"); got != "a?\n?b" {
		t.Errorf("got %q", got)
	}
}

func TestJSONEscapesWhatATerminalActsOn(t *testing.T) {
	const want = `"a\u007f\u009b\u202e\udb40\udc01é世\\"`
	if got := JSON([]byte("\"a\x7f\u009b\u202e\U000e0001é世\\\\\"")); string(got) != want {
		t.Errorf("got %s", got)
	}
}
