package page

// strip is the daemon's condition over time, with the share of each as its legend.
type strip struct {
	Parts  []part
	Legend []key
}

type part struct {
	X, Width  float64
	Condition condition
}

type key struct {
	Condition    condition
	Label, Share string
}

func stripOf(line timeline) (s strip) {
	for _, next := range line.stretches {
		last := len(s.Parts) - 1
		if last < 0 || s.Parts[last].Condition != next.condition {
			s.Parts = append(s.Parts, part{X: line.x(next.from), Condition: next.condition})
			last++
		}
		s.Parts[last].Width = line.x(next.to) - s.Parts[last].X
	}
	for _, k := range []key{
		{Condition: inForce, Label: "a plan in force"}, {Condition: proposed, Label: "a plan proposed"}, {Condition: unprofitable, Label: "too little to win"},
		{Condition: unplanned, Label: "no plan"}, {Condition: withdrawn, Label: "the plan withdrawn"}, {Condition: paused, Label: "paused"},
		{Condition: stopped, Label: "stopped or not recorded"},
	} {
		if line.in(k.Condition) > 0 {
			k.Share = portion(line.share(k.Condition))
			s.Legend = append(s.Legend, k)
		}
	}
	return s
}
