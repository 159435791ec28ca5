package config

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// The YAML parser's own messages name neither the cause nor, often, the right line. The functions here
// look for the usual causes in a file that has been refused, and return nil if they find none.

// diagnose explains why the parser has refused the text.
func diagnose(text []byte, err error) error {
	return cmp.Or(pasteFault(text), syntaxFault(text), parserFault(err))
}

// pasteFault finds what a copy from a web page or a word processor brings along.
func pasteFault(text []byte) error {
	for number, line := range codeLines(text) {
		if start := strings.TrimSpace(line); strings.HasPrefix(start, "```") || strings.HasPrefix(start, "~~~") {
			return fmt.Errorf("line %d is a code fence; remove it, and any other", number)
		}
		unquoted, _, _ := strings.Cut(strings.ReplaceAll(line, "'", `"`), `"`)
		if err := oddCharacter(number, unquoted); err != nil {
			return err
		}
	}
	return nil
}

func oddCharacter(line int, text string) error {
	for _, r := range text {
		switch {
		case r > unicode.MaxASCII && unicode.IsSpace(r):
			return fmt.Errorf("line %d has a non-breaking space or the like (%U); type a plain space instead", line, r)
		case unicode.Is(unicode.Cf, r):
			return fmt.Errorf("line %d has the invisible character %U; type the line again", line, r)
		case strings.ContainsRune("“”„‘’", r):
			return fmt.Errorf(`line %d has a curly quote (%c); type a straight one (") instead`, line, r)
		}
	}
	return nil
}

// syntaxFault finds a tab, rules below an empty list, and a value that needs quotes.
func syntaxFault(text []byte) error {
	emptyRules := regexp.MustCompile(`(?i)^rules:\s*\[\s*\]$`)
	entry := regexp.MustCompile(`^\s*(?:(?:-\s+)?(\w+):|-)\s+(\S.*)`)
	opening := regexp.MustCompile(`(\w+):$`)
	emptyAt, listKey := 0, ""
	for number, line := range codeLines(text) {
		start := strings.TrimLeft(line, " ")
		switch {
		case start[0] == '\t':
			return fmt.Errorf("line %d is indented with a tab; use spaces", number)
		case emptyAt > 0 && start[0] == '-':
			return fmt.Errorf("line %d: remove the [] after 'rules:', since rules follow", emptyAt)
		case emptyRules.MatchString(line):
			emptyAt = number
			continue
		}
		emptyAt = 0
		if parts := opening.FindStringSubmatch(line); parts != nil {
			listKey = parts[1]
			continue
		}
		parts := entry.FindStringSubmatch(line)
		if parts == nil {
			continue
		}
		key := strings.ToLower(cmp.Or(parts[1], listKey))
		if strings.Contains(strings.ToLower(line), secretKey+":") { // as in {args: *x}
			key = secretKey
		}
		if value := misread(parts[2], string(text)); value != "" {
			return needsQuotes(number, key, value)
		}
	}
	return nil
}

// parserFault is for an error whose cause was not found. The parser's words for an unknown anchor would quote the value.
func parserFault(err error) error {
	if strings.Contains(err.Error(), "unknown anchor") {
		return errors.New("YAML takes a value that starts with * for an alias; put it in quotes")
	}
	return fmt.Errorf("%w; write YAML, indented with spaces", err)
}

// misread is the part of a value that YAML cannot take without quotes, or "".
func misread(value, file string) string {
	if yaml.Unmarshal([]byte("key: "+value), new(any)) == nil || strings.ContainsAny(value[:1], `"'`) {
		return ""
	}
	if strings.ContainsAny(value[:1], "[{") {
		if item := regexp.MustCompile(`[\[,:]\s*(\*[^,\]}]*)`).FindStringSubmatch(value); item != nil {
			value = item[1]
		} else if !strings.ContainsAny(value, "]}") {
			return "" // the list goes on in the next line
		}
	}
	if anchor, alias := strings.CutPrefix(value, "*"); alias && anchor != "" && strings.Contains(file, "&"+anchor) {
		return ""
	}
	return value
}

func needsQuotes(line int, key, value string) error {
	if key == secretKey {
		return fmt.Errorf("line %d: YAML gives this pattern of %s a meaning of its own; put it in quotes", line, key)
	}
	return fmt.Errorf("line %d: YAML gives %.64s a meaning of its own; put it in quotes: '%.64s'", line, value, strings.ReplaceAll(value, "'", "''"))
}

// codeLines yields the lines that hold more than a comment, without it, and their numbers.
func codeLines(text []byte) iter.Seq2[int, string] {
	comment := regexp.MustCompile(`(^|[ \t])#.*`)
	return func(yield func(int, string) bool) {
		for i, line := range strings.Split(string(text), "\n") {
			code := strings.TrimRight(comment.ReplaceAllString(line, ""), " \t")
			if code == "" {
				continue
			}
			if !yield(i+1, code) {
				return
			}
		}
	}
}
