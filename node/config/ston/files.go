package ston

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"tiercache/tier/text"
)

// folder holds the entries of a directory that nothing has taken yet, as paths from the installation.
type folder struct {
	entries []string
}

// list leaves out hidden entries, which belong to editors and file managers.
func (im *importer) list(dir string) *folder {
	entries, err := os.ReadDir(filepath.Join(im.dir, dir))
	if problem, ok := errors.AsType[*fs.PathError](err); ok {
		im.fail(place{file: problem.Path}, "", "cannot read the directory: %v", problem.Err)
		return nil
	}
	f := &folder{}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			f.entries = append(f.entries, path.Join(dir, entry.Name()))
		}
	}
	return f
}

// take finds name in any letter case, and is empty without it. The folder may be nil.
func (im *importer) take(f *folder, name string) (found string) {
	if f == nil {
		return ""
	}
	f.entries = slices.DeleteFunc(f.entries, func(entry string) bool {
		if !strings.EqualFold(path.Base(entry), name) {
			return false
		}
		if found != "" {
			im.fail(place{file: entry}, "", "differs from %s only in letter case; remove the one that is not in use", found)
		}
		found = entry
		return true
	})
	return found
}

func (im *importer) reportUntaken(f *folder, why string) {
	if f != nil {
		for _, entry := range f.entries {
			im.note(place{file: entry}, "", "left out: %s", why)
		}
	}
}

// readLines decodes a file, by its XML declaration where it has one.
func (im *importer) readLines(file string) ([]string, bool) {
	data, err := text.ReadFile(filepath.Join(im.dir, file))
	if err != nil {
		im.fail(place{file: file}, "", "cannot read the file: %v", err)
		return nil, false
	}
	content, err := text.DecodeDeclared(data)
	if problem, ok := errors.AsType[*text.Error](err); ok {
		im.fail(place{file, problem.Line}, "", "%s", problem.Cause)
		return nil, false
	}
	return text.Lines(content), true
}
