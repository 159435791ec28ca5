package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// strictly converts text as people write it, and refuses the conversions that would be guesses.
// Its errors follow the name of a key.
func strictly(from, to reflect.Type, value any) (any, error) {
	text := strings.TrimSpace(fmt.Sprint(value))
	switch {
	case from == to:
		return value, nil
	case to == reflect.TypeFor[Patterns]() && from.Kind() == reflect.Slice:
		return joinPatterns(value), nil
	case to == reflect.TypeFor[CacheSize]():
		return ParseCacheSize(text)
	case to == reflect.TypeFor[Bandwidth]():
		return ParseBandwidth(text)
	case to == reflect.TypeFor[time.Duration]():
		return parseDuration(text)
	case to == reflect.TypeFor[Auto]():
		return parseAuto(text)
	case to == reflect.TypeFor[Share]():
		return parseNumber(fmt.Sprint(withoutPercent(text)), "a share such as 10% or 0.1")
	case to.Kind() == reflect.Float64:
		return parseNumber(text, "a number with a decimal point, such as 0.05")
	case to.Kind() == reflect.Int:
		return parseWhole(text)
	case to.Kind() == reflect.Bool:
		return parseBool(text)
	case to.Kind() == reflect.String && from.Kind() == reflect.Bool:
		return nil, fmt.Errorf("is %s; give text, in quotes if need be", text)
	}
	return value, nil
}

func joinPatterns(list any) string {
	var lines []string
	for _, pattern := range reflect.ValueOf(list).Seq2() {
		lines = append(lines, fmt.Sprint(pattern))
	}
	return strings.Join(lines, "\n")
}

func parseDuration(text string) (time.Duration, error) {
	duration, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil {
		return 0, fmt.Errorf("is %q; give a time with its unit, such as 500ms or 2m", text)
	}
	return duration, nil
}

func parseAuto(text string) (Auto, error) {
	if strings.EqualFold(text, "auto") {
		return Automatic, nil
	}
	number, err := strconv.ParseFloat(text, 64)
	if err == nil && number >= 0 {
		return Auto(number), nil
	}
	return 0, fmt.Errorf("is %q; give auto, or a number from 0 up with a decimal point, such as 0.05", text)
}

func parseNumber(text, wanted string) (float64, error) {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("is %q; give %s", text, wanted)
	}
	return number, nil
}

func parseWhole(text string) (int, error) {
	number, err := strconv.Atoi(text)
	if err != nil {
		return 0, fmt.Errorf("is %q; give a whole number", text)
	}
	return number, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("is %q; give true or false", text)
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
