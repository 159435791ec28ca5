package logs

import (
	"log/slog"
	"strings"
	"testing"
)

func TestJournalLinesHaveAPriorityAndStayOneLine(t *testing.T) {
	var out strings.Builder
	log := forJournal(&out, slog.LevelInfo)
	log.Debug("hidden")
	log.Info("paused")
	log.Warn("new plan", "threads", 3, "name", "a\n<0>\x1b[2J msg=\"")
	const want = "<6>paused\n" + `<4>new plan threads=3 name="a\n<0>\x1b[2J msg=\""` + "\n"
	if out.String() != want {
		t.Errorf("got %q", &out)
	}
}

func TestJournalLinesKeepAnyMessageLevelAndField(t *testing.T) {
	var out strings.Builder
	log := forJournal(&out, slog.LevelDebug).With("level", 2).WithGroup("plan")
	log.Log(t.Context(), slog.LevelError+1, "rule \"a\"\n<0>b", "msg", "c", "ways", []int{1})
	if want := `<3>rule "a"?<0>b level=2 plan.msg=c plan.ways=[1]` + "\n"; out.String() != want {
		t.Errorf("got %q", &out)
	}
}
