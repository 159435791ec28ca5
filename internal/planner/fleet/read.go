package fleet

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Read makes a node of each file. A directory stands for the JSON files in it and in its
// subdirectories, one level down. The path "-" is stdin.
func Read(paths []string, stdin io.Reader) ([]Node, error) {
	files, err := expand(paths)
	if err != nil {
		return nil, err
	}
	if len(files) < 2 {
		return nil, fmt.Errorf("%s has only one node, and pods need another to move to; add its file, or name %s to plan it alone", paths[0], files[0])
	}
	names, err := namesOf(files)
	if err != nil {
		return nil, err
	}
	var nodes []Node
	var size, threads int
	for i, path := range files {
		text, err := textfile.Read(path, stdin, planfile.MaxBytes)
		if err != nil {
			return nil, err
		}
		size += len(text)
		if size > MaxBytes {
			return nil, fmt.Errorf("the files are larger than the limit of %d MiB together; plan fewer nodes at a time", MaxBytes>>20)
		}
		node, err := parse(path, text)
		if err != nil {
			return nil, err
		}
		threads += len(node.File.Threads)
		if threads > MaxThreads {
			return nil, fmt.Errorf("the nodes have more threads than the limit of %d together; plan fewer nodes at a time", MaxThreads)
		}
		node.Name = names[i]
		nodes = append(nodes, node)
	}
	return nodes, nil
}

func parse(path string, text []byte) (node Node, err error) {
	if path == "-" {
		path = "standard input"
	}
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return node, fmt.Errorf("%s is empty, so the export may have failed; run 'cachepartctl curves --json' on that node again", path)
	case !planfile.IsJSON(path, text):
		return node, fmt.Errorf("%s is not JSON; for several nodes give what 'cachepartctl curves --json' writes, or the daemon's curves.json", path)
	case isSaved(text):
		node.Saved = true
		node.File, err = parseSaved(path, text)
		return node, err
	}
	if node.File, err = planfile.ParseJSON(text); err != nil {
		return node, fmt.Errorf("%s: %w", path, err)
	}
	return node, nil
}

func expand(paths []string) (files []string, err error) {
	for _, path := range paths {
		found := []string{path}
		if IsDirectory(path) {
			if found, err = jsonFilesIn(path, 1); err != nil {
				return nil, err
			}
			if found == nil {
				return nil, fmt.Errorf("%s holds no .json file; save each node's 'cachepartctl curves --json' there as NODE.json", path)
			}
		}
		files = append(files, found...)
		if len(files) > MaxNodes {
			return nil, fmt.Errorf("there are more nodes than the limit of %d; plan fewer at a time", MaxNodes)
		}
	}
	return files, nil
}

// IsDirectory reports whether Read takes the path for a directory.
func IsDirectory(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && err == nil && info.IsDir()
}

// jsonFilesIn leaves out hidden files, such as those that macOS adds to an archive.
func jsonFilesIn(directory string, depth int) (files []string, err error) {
	entries, err := os.ReadDir(directory)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		switch path := filepath.Join(directory, entry.Name()); {
		case strings.HasPrefix(entry.Name(), "."):
		case IsDirectory(path):
			if depth > 0 {
				below, err := jsonFilesIn(path, depth-1)
				if err != nil {
					return nil, err
				}
				files = append(files, below...)
			}
		case strings.EqualFold(filepath.Ext(path), ".json"):
			files = append(files, path)
		}
	}
	return files, nil
}

// namesOf names each node after its file. Files that share a name are named after the nearest
// folder in which their paths differ.
func namesOf(files []string) ([]string, error) {
	parts := make([][]string, len(files)) // of each path, from the file's name upward
	sameName := map[string][][]string{}
	for i, file := range files {
		path, err := filepath.Abs(file)
		if err != nil {
			return nil, err
		}
		if extension := filepath.Ext(path); strings.EqualFold(extension, ".json") {
			path = strings.TrimSuffix(path, extension)
		}
		parts[i] = strings.Split(path, string(filepath.Separator))
		slices.Reverse(parts[i])
		sameName[parts[i][0]] = append(sameName[parts[i][0]], parts[i])
	}
	names := make([]string, len(files))
	named := map[string]string{}
	for i, own := range parts {
		names[i] = firstDifference(own, sameName[own[0]])
		if other, taken := named[names[i]]; taken {
			return nil, fmt.Errorf("%s and %s would both be the node %q; give each node once, in a file or folder of its own name", other, files[i], names[i])
		}
		named[names[i]] = files[i]
	}
	return names, nil
}

// firstDifference is the first part of own that not all of the paths have in that place. Where there is none,
// as for a file whose name no other has, it is the first part.
func firstDifference(own []string, paths [][]string) string {
	for level, part := range own {
		differs := func(other []string) bool { return level >= len(other) || other[level] != part }
		if slices.ContainsFunc(paths, differs) {
			return part
		}
	}
	return own[0]
}
