package model

import "fmt"

// Owner says whose a guarantee is: a rule's, or by its annotations a pod's. The zero value is nobody.
type Owner struct {
	Rule int    // counted from 1
	Pod  string // namespace/pod
}

func (o Owner) String() string {
	if o.Pod != "" {
		return "pod " + o.Pod
	}
	return fmt.Sprintf("rule %d", o.Rule)
}

// Guarantee is one reservation, cap or min_ways that applies to something that runs.
type Guarantee struct {
	Owner    Owner
	Key      string // as in a rule
	Value    string // as it was asked for
	Workload string // only for min_ways, which holds for each workload by itself
	Breach   string // why it is not being kept; "" while it is
}

// String names the guarantee, as in "reserved_cache of rule 1 (6 ways)".
func (g Guarantee) String() string {
	if g.Workload != "" {
		return fmt.Sprintf("%s of %v (%s for %s)", g.Key, g.Owner, g.Value, g.Workload)
	}
	return fmt.Sprintf("%s of %v (%s)", g.Key, g.Owner, g.Value)
}
