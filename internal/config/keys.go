package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// keysOf lists the keys of a struct of settings.
func keysOf[T any]() (keys []string) {
	for field := range reflect.TypeFor[T]().Fields() {
		if field.IsExported() {
			keys = append(keys, field.Tag.Get("mapstructure"))
		}
	}
	slices.Sort(keys)
	return keys
}

// nearest is the choice that takes the fewest edits from the word, or from one of its own words.
func nearest(word string, choices []string) string {
	word = strings.ToLower(word[:min(len(word), 64)])
	distance := func(choice string) int {
		least := levenshtein.ComputeDistance(word, choice)
		for part := range strings.SplitSeq(choice, "_") {
			least = min(least, 1+levenshtein.ComputeDistance(word, part))
		}
		return least
	}
	return slices.MinFunc(choices, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
}

// adviseOn an unknown key also knows a key that is right, but indented wrongly.
func adviseOn(key string, keys []string) string {
	switch {
	case slices.Contains(keysOf[Rule](), key):
		return "it belongs in a rule, indented under 'rules:'"
	case slices.Contains(keysOf[Config](), key):
		return "it is no key of a rule, so start it in the first column"
	}
	return fmt.Sprintf("did you mean %q?", nearest(key, keys))
}
