package jsonfile

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// explain words the library's error, as in `line 3: threads[1] ("mcf").ipc[2]: found NaN; give a finite number`.
// The target points to the value that was being read.
func explain(err error, text []byte, target any) error {
	var at place
	var cause error
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		at = locate(text, int(semantic.ByteOffset))
		cause = semanticCause(semantic, at, target)
	} else if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		at = locate(text, int(syntactic.ByteOffset))
		cause = syntacticCause(syntactic, at, target)
	} else {
		return err
	}
	if path := at.path(); path != "" {
		return fmt.Errorf("line %d: %s: %w", at.line(), path, cause)
	}
	return fmt.Errorf("line %d: %w", at.line(), cause)
}

// semanticCause is for a token that does not suit its target.
func semanticCause(err *json.SemanticError, at place, target any) error {
	if shape, ok := errors.AsType[shapeError](err); ok {
		return shape
	}
	token := at.token()
	_, parsesJSON := target.(json.Unmarshaler)
	_, parsesText := target.(encoding.TextUnmarshaler)
	switch {
	case errors.Is(err, json.ErrUnknownName):
		return fmt.Errorf("unknown key %.40q; use one of %s", err.JSONPointer.LastToken(), strings.Join(keysOf(err.GoType), ", "))
	case errors.Is(err, errOutOfRange):
		return fmt.Errorf("%s is out of range; give a number nearer to 0", show(token))
	case errors.Is(err, errWrongKind):
	case parsesJSON:
		return fmt.Errorf("found %s; %w", show(token), err.Err)
	case parsesText && strings.HasPrefix(token, `"`):
		return err.Err
	}
	return unexpected(at, target)
}

// syntacticCause is for text that is not JSON.
func syntacticCause(err *jsontext.SyntacticError, at place, target any) error {
	token := at.token()
	isBadString := strings.HasPrefix(token, `"`) && !jsontext.Value(token).IsValid()
	switch {
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("the key %.40q is repeated; keep one", err.JSONPointer.LastToken())
	case at.afterEnd:
		return fmt.Errorf("%s follows the end of the JSON; remove it, and keep one value in a file", show(token))
	case isBadString && at.missing == 0:
		return fmt.Errorf(`%s is not valid text; close the quotes on the same line, and write a backslash as \\ and a tab as \t`, show(token))
	}
	return unexpected(at, target)
}

// unexpected says what stands at the place, and what should.
func unexpected(at place, target any) error {
	token := at.token()
	switch {
	case token == "":
		return fmt.Errorf("the file ends where %s should follow; complete it", wantedAt(at, target))
	case at.trailingComma:
		return fmt.Errorf("a comma stands before %s; remove it", at.innermost().closer())
	case token[0] == '/' || token[0] == '#':
		return errors.New("JSON has no comments; remove this one")
	case strings.HasPrefix(token, "```"):
		return errors.New("this is a code fence; remove it, and any other")
	case token[0] != '"' && strings.ContainsRune(token, '\u00a0'):
		return errors.New("found a non-breaking space; type a plain space instead")
	}
	return fmt.Errorf("found %s; give %s", show(token), wantedAt(at, target))
}

func wantedAt(at place, target any) string {
	switch {
	case at.missing == ',':
		return "a comma or " + at.innermost().closer()
	case at.missing == ':':
		return "a colon after the key"
	case at.innermost().awaitsKey():
		return "text in double quotes"
	}
	if _, parsesText := target.(encoding.TextUnmarshaler); parsesText {
		return "text in double quotes"
	}
	switch reflect.TypeOf(target).Elem().Kind() {
	case reflect.String:
		return "text in double quotes"
	case reflect.Bool:
		return "true or false"
	case reflect.Float64:
		return "a finite number"
	case reflect.Slice:
		return "a list in [ ]"
	case reflect.Struct, reflect.Map:
		return "an object in { }"
	default:
		return "a whole number"
	}
}

func show(token string) string {
	switch token {
	case "[":
		return "a list"
	case "{":
		return "an object"
	case ",", ":", "]", "}":
		return "'" + token + "'"
	}
	return fmt.Sprintf("%.40s", strings.TrimSpace(token))
}

// keysOf lists the names in a struct's json tags.
func keysOf(structure reflect.Type) (keys []string) {
	for _, field := range reflect.VisibleFields(structure) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			keys = append(keys, name)
		}
	}
	return keys
}
