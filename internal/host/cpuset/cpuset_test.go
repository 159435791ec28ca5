package cpuset

import "testing"

func TestListsRoundTrip(t *testing.T) {
	for _, text := range []string{"", "0", "0-3,8", "7-8,1023-1025,8191"} {
		if set, err := Parse(text + "\n"); err != nil || set.String() != text {
			t.Errorf("Parse(%q) = %q, %v", text, set, err)
		}
	}
	for _, text := range []string{"3-1", "a", "-1", "0,", "8192"} {
		if _, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) passed", text)
		}
	}
}

func TestResultsCompareEqualWhateverTheirOperandsSize(t *testing.T) {
	small, large := Of(1, 2), Of(2, 2000)
	if small.And(large) != Of(2) || large.Minus(Of(2000)) != Of(2) || small.Or(large) != Of(1, 2, 2000) {
		t.Error("set algebra is wrong")
	}
	if !All().Covers(large) || small.Covers(large) || !small.Minus(All()).Empty() {
		t.Error("Covers is wrong")
	}
}

func FuzzListsReadBackAsWritten(f *testing.F) {
	for _, seed := range []string{
		"", "(null)\n", "0-3,8\n", "8191", "0-8191,0-8191", "5,1-2,2", "8192", "3-1", "-1", "1--2", "1-", ",", "+1", "0-99999999999999999999", "0-7:2/4",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(first.String()); err != nil || again != first || Of(first.List()...) != first || !All().Covers(first) {
			t.Errorf("%q reads as %v, and that as %v, %v", text, first, again, err)
		}
	})
}
