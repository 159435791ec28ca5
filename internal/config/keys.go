package config

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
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

// adviseOn says what to write for a key that is not among those of its place. It also knows the keys of the other place.
func adviseOn(key string, here []string) string {
	const toRule, toTop = "belongs in a rule, indented under 'rules:'", "is no key of a rule, so start it in the first column"
	meant := meantKey(key, slices.Concat(here, keysOf[Config](), keysOf[Rule]()))
	move := toTop
	if slices.Contains(keysOf[Rule](), meant) {
		move = toRule
	}
	switch {
	case meant == "":
		return "the example configuration lists every key"
	case slices.Contains(here, meant):
		return fmt.Sprintf("did you mean %q?", meant)
	case meant == key:
		return "it " + move
	}
	return fmt.Sprintf("did you mean %q? That %s", meant, move)
}

// meantKey is the choice that the writer of an unknown key most likely meant, or "" if none is near. It is never one of
// the opposite sense, such as a floor for a cap. Of two equally near choices, the earlier wins.
func meantKey(key string, choices []string) string {
	const longest = 64
	key = strings.ToLower(key[:min(len(key), longest)])
	allowed := slices.DeleteFunc(slices.Clone(choices), func(choice string) bool { return losesBound(key, choice) })
	if len(allowed) == 0 {
		return ""
	}
	for _, choice := range allowed {
		if meaningOf(choice) == meaningOf(key) {
			return choice
		}
	}
	nearest := slices.MinFunc(allowed, func(a, b string) int { return cmp.Compare(distance(key, a), distance(key, b)) })
	if distance(key, nearest) > max(len(key)/3, 2) {
		return ""
	}
	return nearest
}

// distance is the fewest edits from the key to the choice, to that with "ways" and "cache" swapped, or to one of its words.
func distance(key, choice string) int {
	swapped := strings.NewReplacer("ways", "cache", "cache", "ways").Replace(choice)
	least := min(levenshtein.ComputeDistance(key, choice), levenshtein.ComputeDistance(key, swapped))
	for _, word := range wordsOf(choice) {
		least = min(least, 1+levenshtein.ComputeDistance(key, word))
	}
	return least
}

func wordsOf(key string) []string {
	return strings.FieldsFunc(key, func(r rune) bool { return strings.ContainsRune("_-. ", r) })
}

// meaningOf is the same for keys that differ only in synonyms, separators and the order of their words.
func meaningOf(key string) string {
	joinedBound := regexp.MustCompile(`^(max|min|reserved)(ways|cache)$`) // as maxWays is in lower case
	var words []string
	for _, word := range wordsOf(joinedBound.ReplaceAllString(key, "${1}_$2")) {
		words = append(words, usualWord(word))
	}
	slices.Sort(words)
	return strings.Join(slices.Compact(words), " ")
}

func usualWord(word string) string {
	switch word {
	case "maximum", "limit", "cap", "most":
		return "max"
	case "minimum", "floor", "least", "guaranteed":
		return "min"
	case "reserve", "reservation", "exclusive", "dedicated":
		return "reserved"
	case "way", "ways", "llc", "l3":
		return "cache"
	case "bw", "mba":
		return "bandwidth"
	}
	return word
}

// losesBound reports whether the key sets an upper or a lower bound, and the choice does not set the same.
func losesBound(key, choice string) bool { return boundOf(key) != 0 && boundOf(choice) != boundOf(key) }

// boundOf is 1 for a key that sets an upper bound, -1 for a lower bound, and 0 for any other.
func boundOf(key string) int {
	for _, word := range wordsOf(key) {
		switch word = usualWord(word); {
		case strings.HasPrefix(word, "max"):
			return 1
		case strings.HasPrefix(word, "min"), strings.HasPrefix(word, "reserv"):
			return -1
		}
	}
	return 0
}
