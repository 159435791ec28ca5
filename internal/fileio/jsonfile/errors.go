package jsonfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// step is one level of the way to a value: a key, or an index in a list.
type step struct {
	key   string
	index int // -1 for a key
	start int // of the list's element in the text
}

// fail makes an error at the last token, such as `line 3: threads[1] ("mcf").ipc[2]: ...`.
func (d *decoder) fail(format string, args ...any) error {
	var place strings.Builder
	for _, s := range d.path {
		if s.index < 0 {
			fmt.Fprintf(&place, ".%.40s", s.key)
			continue
		}
		fmt.Fprintf(&place, "[%d]", s.index)
		if name := nameOf(scanner{text: d.text, at: s.start}); name != "" {
			fmt.Fprintf(&place, " (%.200q)", name)
		}
	}
	if place.Len() > 0 {
		place.WriteString(": ")
	}
	line := 1 + bytes.Count(bytes.TrimSuffix(d.text[:min(d.last+1, len(d.text))], []byte("\n")), []byte("\n"))
	return fmt.Errorf("line %d: %s%w", line, strings.TrimPrefix(place.String(), "."), fmt.Errorf(format, args...))
}

func (d *decoder) unexpected(token []byte, wanted string) error {
	switch {
	case len(token) == 0:
		return d.fail("the file ends where %s should follow; complete it", wanted)
	case token[0] == '/' || token[0] == '#':
		return d.fail("JSON has no comments; remove this one")
	case bytes.HasPrefix(token, []byte("```")):
		return d.fail("this is a code fence; remove it, and any other")
	case token[0] != '"' && bytes.ContainsRune(token, '\u00a0'):
		return d.fail("found a non-breaking space; type a plain space instead")
	}
	return d.fail("found %s; give %s", show(token), wanted)
}

func show(token []byte) string {
	switch string(token) {
	case "[":
		return "a list"
	case "{":
		return "an object"
	case ",", ":", "]", "}":
		return "'" + string(token) + "'"
	}
	return fmt.Sprintf("%.40s", bytes.TrimSpace(token))
}

// nameOf finds the "name" of the object that s is at, even past a fault. It is empty if there is none.
func nameOf(s scanner) string {
	if string(s.token()) != "{" {
		return ""
	}
	for depth := 1; depth > 0; {
		switch token := s.token(); string(token) {
		case "":
			return ""
		case "{":
			depth++
		case "}":
			depth--
		default:
			if depth == 1 && bytes.EqualFold(token, []byte(`"name"`)) && s.peek() == ':' {
				s.at++
				var name string
				_ = json.Unmarshal(s.token(), &name) // stays empty if it is not text
				return name
			}
		}
	}
	return ""
}
