package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// version is part of each file's name. A new field needs no new version.
const version = 1

// The series.
const (
	events = "events"
	curves = "curves"
	recent = "recent"
	hourly = "hourly"
)

const (
	// fileSpan is the longest that one file is written to, and so how much longer than asked a record may be kept.
	fileSpan = 24 * time.Hour
	// filesPerSeries makes the oldest file, which goes whole, a small part of a full series.
	filesPerSeries = 16
)

// file is one of a series. Its number gives the order, which the clock cannot upset.
type file struct {
	path, series    string
	number, version int
	begun, modified time.Time
	size            int64
	damaged         int64 // the part of the size that is known to hold no record
}

// each reads as many of the file's records as it can, and returns how many bytes are damaged.
func (f file) each(take func(stored)) (damaged int64) {
	in, err := os.Open(f.path)
	if err != nil {
		return 0
	}
	defer in.Close()
	damaged, _ = eachRecord(io.MultiReader(in, strings.NewReader("\n")), take) // The next append ends a torn line too.
	return max(damaged-1, 0)                                                   // That end of line is not the file's.
}

// list returns the history's files, oldest first, and passes over any other.
func list(dir string) (files []file, err error) {
	entries, err := os.ReadDir(dir)
	pattern := regexp.MustCompile(`^([a-z]+)-(\d{1,9})-(\d{1,12})\.v(\d{1,4})\.jsonl$`)
	for _, entry := range entries {
		parts := pattern.FindStringSubmatch(entry.Name())
		info, err := entry.Info()
		if parts == nil || err != nil || !info.Mode().IsRegular() {
			continue
		}
		number := func(i int) int {
			value, _ := strconv.Atoi(parts[i]) // it is all digits
			return value
		}
		files = append(files, file{filepath.Join(dir, entry.Name()), parts[1], number(2), number(4), time.Unix(int64(number(3)), 0), info.ModTime(), info.Size(), 0})
	}
	slices.SortFunc(files, func(a, b file) int { return cmp.Compare(a.number, b.number) })
	return files, err
}

// series appends to the last of its files, and removes the first.
type series struct {
	dir, name string
	maxBytes  int64
	maxAge    time.Duration
	files     []file
}

// findDamage reads the files that are larger than they should be. Their damage must not count against the limit,
// or it would push out every sound record.
func (s *series) findDamage() {
	for i, f := range s.files {
		if f.version == version && f.size > 2*s.maxBytes/filesPerSeries {
			s.files[i].damaged = f.each(func(stored) {})
		}
	}
}

// full reports whether a record of that time needs a new file. A clock that was set back by little needs none.
func (s *series) full(now time.Time) bool {
	if len(s.files) == 0 {
		return true
	}
	last := s.files[len(s.files)-1]
	return last.version != version || last.size >= s.maxBytes/filesPerSeries || now.Sub(last.begun).Abs() >= fileSpan
}

// append writes the record whole, or else leaves the file as it was.
func (s *series) append(now time.Time, record any) error {
	line, err := json.Marshal(record)
	if err != nil {
		return err
	}
	line = append(line, '\n')
	if len(line) > maxLine/2 {
		return fmt.Errorf("one record takes %d bytes, which is more than can be read back", len(line))
	}
	if int64(len(line)) > s.maxBytes {
		return fmt.Errorf("one record takes %d bytes; raise history_megabytes", len(line))
	}
	if s.full(now) {
		next := file{series: s.name, number: 1, version: version, begun: now}
		if len(s.files) > 0 {
			next.number = s.files[len(s.files)-1].number + 1
		}
		next.path = filepath.Join(s.dir, fmt.Sprintf("%s-%06d-%d.v%d.jsonl", s.name, next.number, max(now.Unix(), 0), version))
		s.files = append(s.files, next)
	}
	if err := s.makeRoom(int64(len(line))); err != nil {
		return err
	}
	last := &s.files[len(s.files)-1]
	last.size, err = appendLine(last.path, line)
	return err
}

// appendLine ends a torn line first, and returns the file's size. Opening the file each time outlasts its removal.
func appendLine(path string, line []byte) (int64, error) {
	out, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return 0, err
	}
	defer out.Close()
	info, err := out.Stat()
	if err != nil {
		return 0, err
	}
	var end [1]byte
	if n, _ := out.ReadAt(end[:], info.Size()-1); n == 1 && end[0] != '\n' {
		line = append([]byte{'\n'}, line...)
	}
	if _, err := out.Write(line); err != nil {
		_ = out.Truncate(info.Size()) // a torn line that stays is skipped
		return info.Size(), err
	}
	return info.Size() + int64(len(line)), nil
}

func (s *series) makeRoom(needed int64) error {
	for _, f := range s.files {
		needed += f.size - f.damaged
	}
	count := 0
	for ; needed > s.maxBytes && count < len(s.files)-1; count++ {
		needed -= s.files[count].size - s.files[count].damaged
	}
	return s.remove(count)
}

// expire removes the first files while they are too old. Any before an old one go too, whatever their dates.
func (s *series) expire(now time.Time) error {
	count := 0
	for i, f := range s.files {
		old := now.Sub(f.begun) > s.maxAge+fileSpan
		if !old && !f.begun.After(now) {
			break
		} else if old {
			count = i + 1
		}
	}
	return s.remove(count)
}

func (s *series) remove(count int) error {
	for range count {
		if err := os.Remove(s.files[0].path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		s.files = s.files[1:]
	}
	return nil
}

// last decodes the newest whole record, and is false if there is none.
func (s *series) last(record any) bool {
	if len(s.files) == 0 {
		return false
	}
	var newest []byte
	s.files[len(s.files)-1].each(func(r stored) {
		if json.Valid(r.line) {
			newest = append(newest[:0], r.line...)
		}
	})
	return json.Unmarshal(newest, record) == nil
}
