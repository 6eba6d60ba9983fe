package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// ValidationError is one thing wrong with a configuration.
type ValidationError struct {
	File    string // or the variable or flag
	Line    int    // 0 where there is none
	Key     string // such as vhosts[0].origin.addresses[1]
	Problem string
}

func (e ValidationError) String() string {
	where := e.File
	if e.Line > 0 {
		where = fmt.Sprintf("%s:%d", e.File, e.Line)
	}
	parts := slices.DeleteFunc([]string{where, e.Key, e.Problem}, func(part string) bool { return part == "" })
	return strings.NewReplacer("\n", `\n`, "\r", `\r`).Replace(strings.Join(parts, ": "))
}

// ValidationErrors is the error of Load. Its text has a line for each.
type ValidationErrors []ValidationError

func (errs ValidationErrors) Error() string {
	lines := make([]string, len(errs))
	for i, e := range errs {
		lines[i] = e.String()
	}
	return strings.Join(lines, "\n")
}

// place is where a value was written.
type place struct {
	file string
	line int
	rank rank
}

// rank orders the sources: the higher wins.
type rank uint8

const (
	fromFile rank = iota
	fromEnvironment
	fromFlag
)

// report gathers validation errors, and knows where each key was written.
type report struct {
	file   string
	errors ValidationErrors
	places map[string]place
	// unread holds the keys whose value is missing through an error already
	// reported. Checking them again would only add noise.
	unread map[string]bool
}

func newReport(file string) *report {
	return &report{file: file, places: map[string]place{}, unread: map[string]bool{}}
}

func (r *report) add(at place, key, problem string) {
	r.errors = append(r.errors, ValidationError{File: at.file, Line: at.line, Key: key, Problem: problem})
}

// reject reports a value that could not be read.
func (r *report) reject(at place, key, problem string) {
	r.unread[key] = true
	r.add(at, key, problem)
}

// fault reports an error at key's place, or else at that of the nearest section around it.
func (r *report) fault(key, problem string) {
	at, found := place{file: r.file}, false
	for outer := key; outer != ""; outer = outerKey(outer) {
		if r.unread[outer] {
			return
		}
		if p, ok := r.places[outer]; ok && !found {
			at, found = p, true
		}
	}
	r.add(at, key, problem)
}

func (r *report) expect(ok bool, key, expected string) {
	if !ok {
		r.fault(key, "expected "+expected)
	}
}

func (r *report) written(key string) bool {
	_, ok := r.places[key]
	return ok
}

// sorted gives the errors in reading order. One in the defaults is found for each vhost, and kept once.
func (r *report) sorted() ValidationErrors {
	slices.SortFunc(r.errors, func(a, b ValidationError) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Key, b.Key), cmp.Compare(a.Problem, b.Problem))
	})
	return slices.Compact(r.errors)
}

func outerKey(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

func subKey(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}

func itemKey(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }
