package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rivo/uniseg"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const (
	// noticeableLoss is the least share of its speed that is worth a sentence about a victim.
	noticeableLoss = 0.01
	// noticeableCPUs is the least that shows with one decimal.
	noticeableCPUs = 0.05
)

// Survey is the screen of 'cachepartctl survey', with the answer first.
func Survey(s status.Survey) string {
	sections := []string{
		printable.Wrap("", surveyAnswer(s)),
		surveyLosses(s),
		surveyTable(s.Workloads),
		surveyNotes(s),
		printable.Wrap("next: ", s.Next),
	}
	sections = slices.DeleteFunc(sections, func(section string) bool { return section == "" })
	return strings.Join(sections, "\n")
}

// SurveyProgress is one line for a survey of that length that is under way.
func SurveyProgress(elapsed, length time.Duration, workloads int) string {
	return fmt.Sprintf("watching %s: %s of %s", Count(workloads, "busy workload"), Duration(min(elapsed, length)), Duration(length))
}

// surveyAnswer says in whole sentences what could be won, by what means, and how that is known.
func surveyAnswer(s status.Survey) string {
	host := cmp.Or(s.Host, "this host")
	if s.Basis == status.NoBasis || s.CPUs == nil {
		return fmt.Sprintf("The survey cannot tell what could be won on %s, so it claims no gain.", host)
	}
	amount := CPURange(*s.CPUs, s.CPUsLow, s.CPUsHigh)
	most := *cmp.Or(s.CPUsHigh, s.CPUs)
	answer := fmt.Sprintf("About %s could be won on %s%s.", amount, host, byMeans(s.Means))
	switch {
	case most < noticeableCPUs:
		answer = fmt.Sprintf("Nothing worth having could be won on %s%s.", host, byMeans(s.Means))
	case *s.CPUs < noticeableCPUs:
		answer = fmt.Sprintf("Probably nothing could be won on %s%s: %s.", host, byMeans(s.Means), amount)
	}
	basis := "estimated, not measured"
	if s.Basis == status.Measured {
		basis = "measured"
	}
	return fmt.Sprintf("%s The gain of %s is %s.", answer, Interval(s.Gain, s.Low, s.High), basis)
}

func byMeans(means *string) string {
	switch {
	case means == nil:
		return ""
	case *means == status.ByPlacement:
		return " by placement, which pins workloads to L3 caches"
	}
	return " by cache masks"
}

// surveyLosses says who loses to whom, for each of the three causes.
func surveyLosses(s status.Survey) string {
	workloads := worstFirst(s)
	var cache, spread, bandwidth []string
	for _, w := range workloads {
		isVictim := slices.Contains(s.Victims, w.Name)
		if isVictim && isNoticeable(w.CacheLoss) {
			neighbours := cmp.Or(Some(w.LosesTo), "its neighbours")
			cache = append(cache, fmt.Sprintf("%s loses about %s of its speed to %s", w.Name, portion(w.CacheLoss), neighbours))
		}
		if isVictim && isNoticeable(w.SpreadLoss) {
			spread = append(spread, fmt.Sprintf("%s loses about %s of its speed by being spread over L3s, each of which holds a copy of its data", w.Name, portion(w.SpreadLoss)))
		}
		if b := w.Bandwidth; b != nil {
			bandwidth = append(bandwidth, fmt.Sprintf("%s %s; most traffic comes from %s", w.Name, b.Finding(), cmp.Or(b.Blame(), "its neighbours")))
		}
	}
	return findings("cache:", cache) + findings("spread:", spread) + findings("bandwidth:", bandwidth)
}

// worstFirst has the victims in their order, and then the other workloads in theirs.
func worstFirst(s status.Survey) []status.SurveyWorkload {
	severity := map[string]int{}
	for i, name := range s.Victims {
		severity[name] = len(s.Victims) - i
	}
	return slices.SortedStableFunc(slices.Values(s.Workloads), func(a, b status.SurveyWorkload) int {
		return cmp.Compare(severity[b.Name], severity[a.Name])
	})
}

func isNoticeable(loss *float64) bool { return loss != nil && *loss >= noticeableLoss }

// findings puts the first few under one label, and counts the rest.
func findings(label string, all []string) string {
	const most, labelColumns = 3, len("bandwidth: ")
	if len(all) > most {
		all = append(all[:most:most], "and "+Count(len(all)-most, "more workload"))
	}
	var out strings.Builder
	for _, finding := range all {
		out.WriteString(printable.Wrap(printable.Cell(label, labelColumns), finding))
		label = ""
	}
	return out.String()
}

func surveyTable(all []status.SurveyWorkload) string {
	const most = 12
	if len(all) == 0 {
		return "no busy workloads\n"
	}
	shown := all[:min(len(all), most)]
	table := surveyColumns(shown)
	var out strings.Builder
	out.WriteString(table.Heading() + "\n")
	for _, w := range shown {
		out.WriteString(table.Row(w) + "\n")
	}
	if len(all) > most {
		fmt.Fprintf(&out, "and %d more that wanted less CPU time; --json has them all\n", len(all)-most)
	}
	return out.String()
}

// surveyColumns gives the names what room the figures leave.
func surveyColumns(workloads []status.SurveyWorkload) Table[status.SurveyWorkload] {
	type row = status.SurveyWorkload
	figures := Table[row]{
		numbers("DEMAND", 6, func(w row) string { return CPUs(w.CPUs) }),
		numbers("GOT", 5, func(w row) string { return CPUs(w.Used) }),
		numbers("STEAL", 5, func(w row) string { return portion(w.Steal) }),
		numbers("L3s", 3, func(w row) string { return countOrUnknown(w.L3s) }),
		numbers("IPC", 5, func(w row) string { return Number("%.2f", w.IPC) }),
		numbers("GB/s", 5, func(w row) string { return gigabytes(w.BytesPerSecond) }),
		numbers("CACHE LOSS", 11, func(w row) string { return portion(w.CacheLoss) }),
		numbers("SPREAD LOSS", 12, func(w row) string { return portion(w.SpreadLoss) }),
	}.filledBy(workloads)
	longest := nameColumns
	for _, w := range workloads {
		longest = max(longest, uniseg.StringWidth(printable.Text(w.Name)))
	}
	room := printable.Columns - len(figures.Heading()) - 1
	names := texts("WORKLOAD", min(longest, room), func(w row) string { return w.Name })
	return slices.Insert(figures, 0, names)
}

func gigabytes(bytes *float64) string {
	if bytes == nil {
		return unknown
	}
	return tenths(*bytes / 1e9)
}

// surveyNotes starts with what the survey saw of the whole host, which also explains the table's first columns.
func surveyNotes(s status.Survey) string {
	seen := fmt.Sprintf("%s for %s", Count(s.L3s, "L3 cache"), Duration(seconds(s.Seconds)))
	if s.Daemon != nil {
		seen += fmt.Sprintf(", through the daemon (%s)", *s.Daemon)
	}
	seen += fmt.Sprintf("; the demand, which is the CPUs that workloads got or waited for, was %s", CPUs(s.Demand))
	if s.Steal != nil {
		seen += fmt.Sprintf("; the hypervisor withheld %s of the wanted CPU time (steal)", portion(s.Steal))
	}
	var out strings.Builder
	out.WriteString(printable.Wrap("seen: ", seen))
	for _, note := range s.Notes {
		out.WriteString(printable.Wrap("note: ", note))
	}
	return out.String()
}
