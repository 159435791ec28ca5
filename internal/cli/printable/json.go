package printable

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
)

// JSON escapes the characters that encoding/json leaves raw and a terminal may act on: DEL, the C1
// controls and direction overrides. Valid JSON has them only in strings, so its meaning stays.
func JSON(text []byte) []byte {
	unsafe := func(r rune) bool { return r > '~' && !unicode.IsGraphic(r) }
	if !bytes.ContainsFunc(text, unsafe) {
		return text
	}
	escaped := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if !unsafe(r) {
			escaped = append(escaped, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// WriteJSON writes a value as one line, escaped by JSON.
func WriteJSON(out io.Writer, value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		_, err = out.Write(append(JSON(text), '\n'))
	}
	return err
}
