// Package ston turns the configuration of a STON Edge Server (server.xml,
// vhosts.xml and svc/<vhost>/*.txt) into tiercache's, and lists what it could not carry over.
package ston

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tiercache/node/config"
)

// Result is an imported installation. Its notes and errors name STON's files and lines.
type Result struct {
	YAML []byte
	// Notes are what was left out, or behaves otherwise.
	Notes config.ValidationErrors
	// Errors are values that were carried over but that a node would refuse.
	Errors config.ValidationErrors
}

// place is where something was written. The file is relative to the installation.
type place struct {
	file string
	line int
}

// importer gathers what one import has to say.
type importer struct {
	dir    string
	notes  config.ValidationErrors
	faults config.ValidationErrors
}

// Import reads the installation in dir. It fails, with config.ValidationErrors, where
// a file cannot be read or where guessing could open a site that was closed.
func Import(dir string) (*Result, error) {
	im := &importer{dir: dir}
	top := im.list("")
	server, vhosts := im.readXML(top, "server.xml", "Server"), im.readXML(top, "vhosts.xml", "Vhosts")
	if len(im.faults) > 0 {
		return nil, ordered(im.faults)
	}
	node := im.node(server)
	inherited := im.vhostDefaults(server)
	im.vhosts(vhosts, inherited, im.ruleFolders(top), node)
	im.reportUnused(server)
	im.reportUnused(vhosts)
	if len(im.faults) > 0 {
		return nil, ordered(im.faults)
	}

	result := &Result{Notes: ordered(im.notes)}
	out := output{sources: map[string]place{}}
	var err error
	result.YAML, err = out.write(node, len(result.Notes))
	if err != nil {
		return nil, config.ValidationErrors{{Problem: "cannot write YAML: " + err.Error()}}
	}
	_, err = config.Parse(result.YAML, config.Source{})
	invalid, _ := errors.AsType[config.ValidationErrors](err)
	for _, e := range invalid {
		at := out.sourceOf(e.Key)
		result.Errors = append(result.Errors, config.ValidationError{File: at.file, Line: at.line, Key: e.Key, Problem: e.Problem})
	}
	result.Errors = ordered(result.Errors)
	return result, nil
}

func (im *importer) note(at place, subject, format string, args ...any) {
	im.notes = append(im.notes, config.ValidationError{File: at.file, Line: at.line, Key: subject, Problem: fmt.Sprintf(format, args...)})
}

func (im *importer) fail(at place, subject, format string, args ...any) {
	im.faults = append(im.faults, config.ValidationError{File: at.file, Line: at.line, Key: subject, Problem: fmt.Sprintf(format, args...)})
}

// ordered sorts by file and line, XML files first. What several vhosts inherit is kept once.
func ordered(list config.ValidationErrors) config.ValidationErrors {
	slices.SortFunc(list, func(a, b config.ValidationError) int {
		return cmp.Or(cmp.Compare(strings.Count(a.File, "/"), strings.Count(b.File, "/")), cmp.Compare(a.File, b.File),
			cmp.Compare(a.Line, b.Line), cmp.Compare(a.Key, b.Key), cmp.Compare(a.Problem, b.Problem))
	})
	return slices.Compact(list)
}
