package trial

import (
	"io"
	"strings"
	"testing"
)

func TestScoresAreNumbersAbove0(t *testing.T) {
	for command, want := range map[string]float64{"echo 12.5": 12.5, `printf 'warming up\r\n 3e3 \r\n\n'`: 3000, "seq 100000": 100000} {
		if got, err := score(t.Context(), command, io.Discard); got != want || err != nil {
			t.Errorf("%s gives %v, %v", command, got, err)
		}
	}
	for command, want := range map[string]string{
		"echo 12ms": "only a number", "echo 1,5": "only a number", "true": "only a number", "echo 5; exit 3": "exit status 3",
		"echo 0": "above 0", "echo -1": "above 0", "echo NaN": "above 0", "echo inf": "above 0",
	} {
		if _, err := score(t.Context(), command, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", command, err, want)
		}
	}
}
