// Package textfile reads a file as people save it, and returns clean UTF-8.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read returns the file's text, as Decode does. The path "-" means stdin, unless that is nil.
// A file of more than limit bytes is refused, a regular one before it is read.
func Read(path string, stdin io.Reader, limit int64) ([]byte, error) {
	source, size := stdin, int64(0)
	if path == "-" && stdin != nil {
		path = "standard input"
	} else {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return nil, err
		}
		source = file
		size = info.Size()
	}
	raw, err := readUpTo(source, path, size, limit)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// readUpTo reads in chunks, because a growing buffer would take several times the limit from an
// endless source. The size is what the source is known to hold at least.
func readUpTo(source io.Reader, name string, size, limit int64) ([]byte, error) {
	const chunkBytes = 256 << 10
	var chunks [][]byte
	for total := int64(0); max(size, total) <= limit; {
		chunk := bytes.NewBuffer(make([]byte, 0, max(size-total, chunkBytes)+2*bytes.MinRead))
		room := min(int64(chunk.Cap()-bytes.MinRead), limit+1-total)
		count, err := chunk.ReadFrom(io.LimitReader(source, room))
		chunks = append(chunks, chunk.Bytes())
		total += count
		switch {
		case err != nil:
			return nil, err
		case count < room && len(chunks) == 1:
			return chunks[0], nil
		case count < room:
			return bytes.Join(chunks, nil), nil
		case wideEncoding(chunks[0]) == nil && bytes.IndexByte(chunk.Bytes(), 0) >= 0:
			return nil, fmt.Errorf("%s holds zero bytes, so it is not text; give a text file within the limit of %d MiB", name, limit>>20)
		}
	}
	return nil, fmt.Errorf("%s is larger than the limit of %d MiB; give a smaller file", name, limit>>20)
}

// Decode turns UTF-8, UTF-16 or UTF-32 into UTF-8 with "\n" line ends and no byte-order mark.
// A legacy code page is refused, because it would have to be guessed.
func Decode(raw []byte) ([]byte, error) {
	if wide := wideEncoding(raw); wide != nil {
		var err error
		if raw, err = wide.NewDecoder().Bytes(raw); err != nil {
			return nil, fmt.Errorf("%w; save the file as UTF-8", err)
		}
	}
	raw = bytes.TrimPrefix(raw, []byte("\ufeff"))
	if bytes.IndexByte(raw, '\r') >= 0 {
		raw = bytes.ReplaceAll(bytes.ReplaceAll(raw, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	number := 0
	for line := range bytes.Lines(raw) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d is not UTF-8 or UTF-16 text; save the file as UTF-8", number)
		}
	}
	return raw, nil
}

// wideEncoding goes by the byte-order mark, or else by the zero half of a first ASCII character.
func wideEncoding(raw []byte) encoding.Encoding {
	starts := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), len(raw) > 1 && raw[0] != 0 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), len(raw) > 1 && raw[0] == 0 && raw[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
