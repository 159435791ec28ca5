package jsonfile

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	space      = " \t\r\n"
	delimiters = `{}[],:"` + space
	// stringPattern also matches a string that is not closed on its line.
	stringPattern = `"(?:[^"\\\n]|\\.)*"?`
)

// place is where the decoding of a text failed.
type place struct {
	text   []byte
	levels []level // the lists and objects that are open there, from the outside in
	start  int     // of the token at fault

	missing       byte // the comma or colon that should stand before the token and does not, or 0
	trailingComma bool // the token is a comma before a closing bracket
	afterEnd      bool // the token follows the whole JSON
}

// level is an open list or object.
type level struct {
	isObject bool
	start    int    // just past its bracket
	tokens   int64  // the keys and values that have begun in it
	last     string // the last key or index among them
}

func (l level) awaitsKey() bool { return l.isObject && l.tokens%2 == 0 }

func (l level) closer() string {
	if l.isObject {
		return "}"
	}
	return "]"
}

// separator is what must stand before the next key or value, or 0.
func (l level) separator() byte {
	switch {
	case l.tokens == 0:
		return 0
	case l.isObject && !l.awaitsKey():
		return ':'
	}
	return ','
}

// locate reads the text again, up to the token that the offset is in.
func locate(text []byte, offset int) place {
	// The library takes 0x10 for the number 0 and a fault after it.
	if offset < len(text) && !strings.ContainsRune(delimiters, rune(text[offset])) {
		offset = bytes.LastIndexAny(text[:offset], delimiters) + 1
	}
	in := jsontext.NewDecoder(bytes.NewBuffer(text[:offset]), jsontext.AllowInvalidUTF8(true))
	p := place{text: text, levels: openLevels(in)}
	p.start = skipSpace(text, int(in.InputOffset()))
	p.afterEnd = len(p.levels) == 0 && in.InputOffset() > 0
	separator := p.innermost().separator()
	if separator == 0 {
		return p
	}
	if !bytes.HasPrefix(text[p.start:], []byte{separator}) {
		p.missing = separator
		return p
	}
	next := skipSpace(text, p.start+1)
	p.trailingComma = separator == ',' && bytes.HasPrefix(text[next:], []byte(p.innermost().closer()))
	if !p.trailingComma {
		p.start = next
	}
	return p
}

// openLevels reads all whole tokens.
func openLevels(in *jsontext.Decoder) []level {
	var levels []level
	for {
		token, err := in.ReadToken()
		if err != nil {
			break
		}
		if in.StackDepth() > len(levels) {
			levels = append(levels, level{isObject: token.Kind() == jsontext.KindBeginObject, start: int(in.InputOffset())})
		}
		levels = levels[:in.StackDepth()]
	}
	for i := range levels {
		_, levels[i].tokens = in.StackIndex(i + 1)
	}
	for i, step := range slices.Collect(in.StackPointer().Tokens()) {
		levels[i].last = step
	}
	return levels
}

func skipSpace(text []byte, from int) int { return len(text) - len(bytes.TrimLeft(text[from:], space)) }

// innermost is the zero level outside all brackets.
func (p place) innermost() level {
	if len(p.levels) == 0 {
		return level{}
	}
	return p.levels[len(p.levels)-1]
}

// token is a punctuation mark, a string with its quotes, or a word. It is empty at the end of the text.
func (p place) token() string {
	pattern := regexp.MustCompile(`^(?:[{}\[\],:]|` + stringPattern + `|[^{}\[\],:` + space + `]+)`)
	return string(pattern.Find(p.text[p.start:]))
}

// line counts from 1. The end of the text is on its last line.
func (p place) line() int {
	upTo := p.text[:min(p.start+1, len(p.text))]
	return 1 + bytes.Count(bytes.TrimSuffix(upTo, []byte("\n")), []byte("\n"))
}

// path is the way to the token, such as `threads[1] ("mcf").ipc[2]`. If the token stands where no value
// belongs, the path ends at the list or object around it.
func (p place) path() string {
	var path strings.Builder
	for i, l := range p.levels {
		isInnermost := i == len(p.levels)-1
		switch {
		case isInnermost && !p.atValue():
		case l.isObject:
			fmt.Fprintf(&path, ".%.40s", l.last)
		case isInnermost:
			fmt.Fprintf(&path, "[%d]", l.tokens)
		default:
			fmt.Fprintf(&path, "[%s]", l.last)
			if name := p.nameOf(p.levels[i+1]); name != "" {
				fmt.Fprintf(&path, " (%.200q)", name)
			}
		}
	}
	return strings.TrimPrefix(path.String(), ".")
}

func (p place) atValue() bool {
	if p.missing != 0 || p.trailingComma {
		return false
	}
	if around := p.innermost(); around.isObject {
		return !around.awaitsKey()
	}
	return p.token() != "]"
}

// nameOf finds an object's "name", or returns "". The name may come after the fault, where the library
// cannot go, so this looks only at strings and braces.
func (p place) nameOf(object level) (name string) {
	if !object.isObject {
		return ""
	}
	pattern := regexp.MustCompile(`^(?:(?i:"name")\s*:\s*(` + stringPattern + `)|` + stringPattern + `|[{}])`)
	rest := p.text[object.start:]
	for depth := 1; depth > 0; {
		next := bytes.IndexAny(rest, `"{}`)
		if next < 0 {
			break
		}
		match := pattern.FindSubmatch(rest[next:])
		switch {
		case rest[next] == '{':
			depth++
		case rest[next] == '}':
			depth--
		case depth == 1 && match[1] != nil:
			_ = json.Unmarshal(match[1], &name, jsontext.AllowInvalidUTF8(true)) // It stays empty if it is not valid text.
			return name
		}
		rest = rest[next+len(match[0]):]
	}
	return ""
}
