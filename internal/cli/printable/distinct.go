package printable

import "fmt"

// Distinct is Text of each name, numbered where two would look the same. A name that is printable stays as it is.
func Distinct(names []string) []string {
	shown, taken := make([]string, len(names)), map[string]bool{}
	for i, name := range names {
		if Text(name) == name && !taken[name] {
			shown[i], taken[name] = name, true
		}
	}
	for i, name := range names {
		for n := 1; shown[i] == ""; n++ {
			candidate := Text(name)
			if n > 1 {
				candidate = fmt.Sprintf("%s#%d", candidate, n)
			}
			if !taken[candidate] {
				shown[i], taken[candidate] = candidate, true
			}
		}
	}
	return shown
}
