package evaluation

import (
	"bytes"
	"io"
	"path/filepath"

	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
)

// Save writes results.csv, and a plot named after each study, into an existing folder.
func (r Report) Save(folder string) error {
	if err := save(filepath.Join(folder, "results.csv"), r.WriteCSV); err != nil {
		return err
	}
	for _, s := range r.Studies {
		if err := save(filepath.Join(folder, s.Name+".svg"), s.WriteSVG); err != nil {
			return err
		}
	}
	return nil
}

func save(path string, write func(io.Writer) error) error {
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return atomicfile.Write(path, content.Bytes(), 0o666)
}
