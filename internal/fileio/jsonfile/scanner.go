package jsonfile

import "encoding/json"

// scanner splits text into tokens. It accepts anything; the decoder judges them.
type scanner struct {
	text []byte
	at   int
	last int // where the last token began
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

func isPunctuation(c byte) bool {
	return c == ',' || c == ':' || c == '[' || c == ']' || c == '{' || c == '}'
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if !isSpace(s.text[s.at]) {
			return s.text[s.at]
		}
	}
	return 0
}

// token returns a punctuation mark, a string with its quotes, or a word. It is empty at the end.
func (s *scanner) token() []byte {
	first := s.peek()
	text, end := s.text, s.at
	switch {
	case isPunctuation(first):
		end++
	case first == '"':
		for end++; end < len(text) && text[end] != '"' && text[end] != '\n'; end++ {
			if text[end] == '\\' {
				end++
			}
		}
		end = min(end+1, len(text))
	default:
		for end < len(text) && !isPunctuation(text[end]) && !isSpace(text[end]) {
			end++
		}
	}
	s.last, s.at = s.at, end
	return text[s.last:end]
}

// isNumber follows JSON's grammar, which is narrower than strconv's.
func isNumber(token []byte) bool {
	return json.Valid(token) && (token[0] == '-' || token[0] >= '0' && token[0] <= '9')
}
