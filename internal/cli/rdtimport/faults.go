package rdtimport

import (
	"fmt"
	"strings"
	"unicode"
)

// syntaxError adds the usual causes, which the parser's own messages do not name.
func syntaxError(text []byte, err error) error {
	isJSON := strings.HasPrefix(strings.TrimSpace(string(text)), "{")
	for i, line := range strings.Split(string(text), "\n") {
		if strings.HasPrefix(strings.TrimSpace(line), "//") {
			return fmt.Errorf("%.200w; remove the comment in line %d, since neither JSON nor YAML has //", err, i+1)
		}
		if !isJSON && strings.HasPrefix(strings.TrimLeft(line, " "), "\t") {
			return fmt.Errorf("%.200w; line %d is indented with a tab, so use spaces", err, i+1)
		}
	}
	return fmt.Errorf("%.200w; give YAML that is indented with spaces, or JSON", err)
}

// pasteFault finds what a copy from a web page or a word processor brings along, or is nil.
func pasteFault(text []byte) error {
	isOdd := func(r rune) bool {
		isOddSpace := r > unicode.MaxASCII && unicode.IsSpace(r)
		return isOddSpace || unicode.Is(unicode.Cf, r) || strings.ContainsRune("“”„‘’", r)
	}
	for i, line := range strings.Split(string(text), "\n") {
		code, _, _ := strings.Cut(line, "#")
		if strings.HasPrefix(strings.TrimSpace(code), "```") {
			return fmt.Errorf("line %d is a code fence; remove it, and any other", i+1)
		}
		if at := strings.IndexFunc(code, isOdd); at >= 0 {
			return fmt.Errorf("line %d has the character %U; type the line again, with plain spaces and straight quotes", i+1, []rune(code[at:])[0])
		}
	}
	return nil
}
