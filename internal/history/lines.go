package history

import (
	"bufio"
	"bytes"
	"io"
	"time"
)

// maxLine is far more than a sample of every workload that a daemon lists.
const maxLine = 4 << 20

// lineReader passes over what cannot be a line: runs of NULs, as a power cut leaves, and text longer than maxLine.
// It also drops a last line without an end, which is torn or being written.
type lineReader struct {
	*bufio.Scanner
	end     int64 // the offset behind the last line
	skipped int64 // bytes
}

func newLineReader(in io.Reader) *lineReader {
	r := &lineReader{Scanner: bufio.NewScanner(in)}
	r.Buffer(make([]byte, 64<<10), maxLine)
	r.Split(r.split)
	return r
}

// split keeps each line's end. JSON has no NUL, so a record may begin right behind one.
func (r *lineReader) split(data []byte, _ bool) (advance int, line []byte, err error) {
	if end := bytes.IndexByte(data, '\n'); end >= 0 {
		advance, line = end+1, data[:end+1]
		if bytes.IndexByte(line, 0) >= 0 { // That search is much faster than the one for the last.
			line = line[bytes.LastIndexByte(line, 0)+1:]
		}
	} else {
		advance = bytes.LastIndexByte(data, 0) + 1
		if advance == 0 && len(data) >= maxLine {
			advance = len(data)
		}
	}
	r.end += int64(advance)
	r.skipped += int64(advance - len(line))
	return advance, line, nil
}

// stored is one line of a file that looks like a record.
type stored struct {
	at     time.Time
	offset int64
	line   []byte // It is valid until the next one is read.
}

// eachRecord reads a file in bounded memory, and returns how many of its bytes are damaged.
func eachRecord(in io.Reader, take func(stored)) (damaged int64, err error) {
	lines := newLineReader(in)
	for lines.Scan() {
		line := lines.Bytes()
		if at, ok := dateOf(line); ok {
			take(stored{at, lines.end - int64(len(line)), line})
		} else {
			damaged += int64(len(line))
		}
	}
	return damaged + lines.skipped, lines.Err()
}

func dateOf(line []byte) (at time.Time, ok bool) {
	rest, starts := bytes.CutPrefix(line, []byte(`{"time":"`))
	date, _, _ := bytes.Cut(rest, []byte(`"`))
	return at, starts && bytes.HasSuffix(line, []byte("}\n")) && at.UnmarshalText(date) == nil
}
