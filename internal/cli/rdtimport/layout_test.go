package rdtimport

import (
	"slices"
	"testing"

	"github.com/intel/goresctrl/pkg/rdt"
)

func TestPartitionsAreRoundedAsInGoresctrl(t *testing.T) {
	for _, c := range []struct {
		percents []int
		ways     int
		want     []int
	}{
		{[]int{60, 40}, 11, []int{7, 4}},
		{[]int{50, 50}, 11, []int{5, 6}},
		{[]int{1, 99}, 11, []int{1, 10}},
		{[]int{30, 30}, 11, []int{3, 3}},
		{[]int{30, 30, 30, 10}, 11, []int{3, 3, 4, 1}},
		{[]int{100}, 64, []int{64}},
	} {
		var requests []request
		for _, percent := range c.percents {
			requests = append(requests, request{&holder{}, proportion{high: percent}})
		}
		grants, err := grantPercentages(slices.Clone(requests), c.ways)
		var got []int
		for _, r := range requests {
			got = append(got, grants[r.partition].amount)
		}
		if err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%v of %d ways: got %v, %v; want %v", c.percents, c.ways, got, err, c.want)
		}
	}
}

func TestAClassIsPlacedWithinItsPartition(t *testing.T) {
	for _, c := range []struct {
		text  rdt.CacheProportion
		room  size
		start int
		want  string
	}{
		{"100%", whole(7), 0, "7 ways"},
		{"50%", whole(7), 0, "4 ways"},
		{"50%", whole(8), 0, "4 ways"},
		{"1%", whole(8), 0, "1 way"},
		{"0-50%", whole(8), 0, "4 ways"},
		{"50-100%", whole(8), 3, "5 ways"},
		{"51-100%", whole(8), 4, "4 ways"},
		{"0x1c", whole(8), 2, "3 ways"},
		{"2,3-4", percentage(40), 2, "3 ways"},
		{"33%", percentage(40), 0, "13.2%"},
		{"51-100%", percentage(40), 2000, "20%"},
	} {
		asked, err := parseProportion(c.text)
		if err != nil {
			t.Fatal(err)
		}
		got, err := asked.within(c.room)
		if err != nil || got.start != c.start || got.String() != c.want {
			t.Errorf("%s of %v: got %v from %d, %v", c.text, c.room, got, got.start, err)
		}
	}
}

func TestTheNearestShareMakesUpForRounding(t *testing.T) {
	threeOfEleven := []sample{{ways: 11, extents: layout{{size: whole(3)}}}}
	for _, c := range []struct {
		own      int
		reserved bool
		want     int
	}{{30, true, 27}, {25, true, 25}, {30, false, 30}, {25, false, 28}} {
		if got := nearestShare(percentage(c.own), c.reserved, 0, threeOfEleven); got != percentage(c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
