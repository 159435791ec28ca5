package planfile

import (
	"encoding/json"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

// Share is a part of a whole, written as 0.1 or as 10%. It serves as a flag too.
type Share float64

// Set reads either form.
func (s *Share) Set(text string) error {
	digits, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
	value := curvecsv.Number(strings.TrimSpace(digits))
	if percent {
		value /= 100
	}
	if !(value >= 0 && value <= 1) {
		return errors.New("give a share from 0 to 1 such as 0.1, or a percentage such as 10%")
	}
	*s = Share(value)
	return nil
}

// UnmarshalJSON takes a number, or either form as a string.
func (s *Share) UnmarshalJSON(text []byte) error { return s.Set(strings.Trim(string(text), `"`)) }

// quoteBareShares makes JSON of a share that is written as on the command line, as in "max_loss": 10%.
func quoteBareShares(text []byte) []byte {
	if json.Valid(text) {
		return text
	}
	const inWord = `[^\s{}\[\],:"]`
	bareShare := regexp.MustCompile(`(?i)("max_loss"\s*:\s*)(` + inWord + `*[0-9]` + inWord + `*)`)
	return bareShare.ReplaceAll(text, []byte(`$1"$2"`))
}

func (s Share) String() string { return strconv.FormatFloat(float64(s), 'g', -1, 64) }

// Type names the flag's value in the help.
func (Share) Type() string { return "share" }
