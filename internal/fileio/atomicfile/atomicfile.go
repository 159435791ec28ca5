// Package atomicfile replaces a file so that a crash or a full disk leaves the old one whole.
package atomicfile

import (
	"errors"
	"os"
)

// Write replaces the file at path, and never writes through a link or into a file that another user
// has planted. There must be one writer: the temporary file has a fixed name, so that killed writers
// leave one at most.
func Write(path string, content []byte, mode os.FileMode) error {
	temporary := path + ".new"
	_ = os.Remove(temporary) // if it stays, OpenFile says so
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary) // the first error is the one to report
	}
	return err
}

// Remove deletes the file, if it exists, and what a killed Write left of it.
func Remove(path string) error {
	for _, name := range []string{path + ".new", path} {
		if _, err := os.Lstat(name); err != nil {
			continue
		}
		if err := os.Remove(name); err != nil {
			return err
		}
	}
	return nil
}
