package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// strictly converts text as people write it, and refuses the conversions that would be guesses.
func strictly(from, to reflect.Type, value any) (any, error) {
	text := strings.TrimSpace(fmt.Sprint(value))
	switch {
	case from == to:
		return value, nil
	case to == reflect.TypeFor[Patterns]() && from.Kind() == reflect.Slice:
		var lines []string
		for _, pattern := range reflect.ValueOf(value).Seq2() {
			lines = append(lines, fmt.Sprint(pattern))
		}
		return strings.Join(lines, "\n"), nil
	case to == reflect.TypeFor[CacheSize]():
		return ParseCacheSize(text)
	case to == reflect.TypeFor[Bandwidth]():
		return ParseBandwidth(text)
	case to == reflect.TypeFor[time.Duration]():
		if duration, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", ""))); err == nil {
			return duration, nil
		}
		return nil, fmt.Errorf("is %q; give a time with its unit, such as 500ms or 2m", text)
	case to.Kind() == reflect.Bool:
		on := slices.Contains([]string{"true", "yes", "on", "1"}, strings.ToLower(text))
		if on || slices.Contains([]string{"false", "no", "off", "0"}, strings.ToLower(text)) {
			return on, nil
		}
		return nil, fmt.Errorf("is %q; give true or false", text)
	case to.Kind() == reflect.Int:
		if number, err := strconv.Atoi(text); err == nil {
			return number, nil
		}
		return nil, fmt.Errorf("is %q; give a whole number", text)
	case to == reflect.TypeFor[Auto]():
		if strings.EqualFold(text, "auto") {
			return Automatic, nil
		}
		if number, err := strconv.ParseFloat(text, 64); err == nil && number >= 0 {
			return number, nil
		}
		return nil, fmt.Errorf("is %q; give auto, or a number from 0 up with a decimal point, such as 0.05", text)
	case to == reflect.TypeFor[Share]() && strings.HasSuffix(text, "%"):
		if percent, err := strconv.ParseFloat(strings.TrimRight(text, " %"), 64); err == nil {
			return percent / 100, nil
		}
		return nil, fmt.Errorf("is %q; give a share such as 10%% or 0.1", text)
	case to.Kind() == reflect.Float64:
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return number, nil
		}
		return nil, fmt.Errorf("is %q; give a number with a decimal point, such as 0.05", text)
	case to.Kind() == reflect.String && from.Kind() == reflect.Bool:
		return nil, fmt.Errorf("is %s; give text, in quotes if need be", text)
	}
	return value, nil
}

// plainly drops the decoder's preamble, and counts the rules from 1.
func plainly(err error) error {
	if inner := errors.Unwrap(err); inner != nil {
		err = inner
	}
	place := regexp.MustCompile(`(?m)^'rules\[(\d+)\]\.(\w+)'`)
	return errors.New(place.ReplaceAllStringFunc(err.Error(), func(found string) string {
		parts := place.FindStringSubmatch(found)
		index, _ := strconv.Atoi(parts[1]) // it is all digits
		return fmt.Sprintf("rule %d: %s", index+1, parts[2])
	}))
}
