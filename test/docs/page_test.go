// Package docs_test holds the manual to the programs: it checks its links, flags and configurations, and runs its examples.
package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const root = "../.."

// page is one Markdown file, with its fenced blocks taken out of its prose.
type page struct {
	path   string // from the root
	prose  string
	blocks []block
}

type block struct {
	language string
	text     string
	section  string // the heading above it
	host     string // as the last comment in that section names it; "" if there is none
}

// file is the name that a block gives itself in a comment on its first line, or "".
func (b block) file() string {
	name := regexp.MustCompile(`^# (\S+)\n`).FindStringSubmatch(b.text)
	if name == nil {
		return ""
	}
	return filepath.Base(name[1])
}

func pages(t *testing.T) []page {
	t.Helper()
	paths, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(paths) == 0 {
		t.Fatalf("there are no pages: %v", err)
	}
	var all []page
	for _, path := range append(paths, root+"/README.md", root+"/scripts/lab/README.md") {
		all = append(all, readPage(t, strings.TrimPrefix(path, root+"/")))
	}
	return all
}

func readPage(t *testing.T, path string) page {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, path))
	if err != nil {
		t.Fatal(err)
	}
	p := page{path: path}
	var open *block
	var section, host, indent string
	for line := range strings.Lines(string(text)) {
		before, language, isFence := strings.Cut(strings.TrimRight(line, "\n"), "```")
		switch {
		case isFence && open == nil:
			open = &block{language: language, section: section, host: host}
			indent = before
		case isFence:
			p.blocks = append(p.blocks, *open)
			open = nil
		case open != nil:
			open.text += strings.TrimPrefix(line, indent)
		case strings.HasPrefix(line, "<!-- host: "):
			host = strings.Fields(line)[2]
		case strings.HasPrefix(line, "#"):
			section, host = anchor(line), ""
			p.prose += line
		default:
			p.prose += line
		}
	}
	return p
}

// anchor is what GitHub makes of a heading.
func anchor(heading string) string {
	words := strings.TrimSpace(strings.TrimLeft(strings.ToLower(heading), "#"))
	words = regexp.MustCompile(`[^a-z0-9_ -]`).ReplaceAllString(words, "")
	return strings.ReplaceAll(words, " ", "-")
}

func (p page) hasAnchor(name string) bool {
	for line := range strings.Lines(p.prose) {
		if strings.HasPrefix(line, "#") && anchor(line) == name {
			return true
		}
	}
	return false
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`(?:\]\(|src=")([^:)"#]*)(?:#([^)]*))?[)"]`)
	for _, p := range pages(t) {
		for _, found := range link.FindAllStringSubmatch(p.prose, -1) {
			target := p.path
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(p.path), found[1])
			}
			if _, err := os.Stat(filepath.Join(root, target)); err != nil {
				t.Errorf("%s: %v", p.path, err)
			} else if found[2] != "" && !readPage(t, target).hasAnchor(found[2]) {
				t.Errorf("%s: %s has no heading %q", p.path, target, found[2])
			}
		}
	}
}

// An indented block would escape every other test here.
func TestBlocksAreFenced(t *testing.T) {
	for _, p := range pages(t) {
		if strings.HasPrefix(p.path, "scripts/") {
			continue
		}
		if found := regexp.MustCompile(`\n\n {4,}\S.*`).FindString(p.prose); found != "" {
			t.Errorf("%s: put fences around %q", p.path, strings.TrimSpace(found))
		}
	}
}
