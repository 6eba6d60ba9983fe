package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Mistake is one thing wrong with a configuration.
type Mistake struct {
	File    string // or the variable or flag
	Line    int    // 0 where there is none
	Key     string // such as vhosts[0].origin.addresses[1]
	Problem string
}

func (m Mistake) String() string {
	where := m.File
	if m.Line > 0 {
		where = fmt.Sprintf("%s:%d", m.File, m.Line)
	}
	parts := slices.DeleteFunc([]string{where, m.Key, m.Problem}, func(part string) bool { return part == "" })
	return strings.NewReplacer("\n", `\n`, "\r", `\r`).Replace(strings.Join(parts, ": "))
}

// Mistakes is the error of Load. Its text has a line for each.
type Mistakes []Mistake

func (m Mistakes) Error() string {
	lines := make([]string, len(m))
	for i, mistake := range m {
		lines[i] = mistake.String()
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

// report gathers mistakes, and knows where each key was written.
type report struct {
	file     string
	mistakes Mistakes
	places   map[string]place
	// unread holds the keys whose value is missing through a mistake already
	// reported. Checking them again would only add noise.
	unread map[string]bool
}

func (r *report) add(at place, key, problem string) {
	r.mistakes = append(r.mistakes, Mistake{File: at.file, Line: at.line, Key: key, Problem: problem})
}

// reject reports a value that could not be read.
func (r *report) reject(at place, key, problem string) {
	r.unread[key] = true
	r.add(at, key, problem)
}

// fault reports a mistake at key's place, or else at that of the nearest section around it.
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

// sorted gives the mistakes in reading order. One in the defaults is found for each vhost, and kept once.
func (r *report) sorted() Mistakes {
	slices.SortFunc(r.mistakes, func(a, b Mistake) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Key, b.Key), cmp.Compare(a.Problem, b.Problem))
	})
	return slices.Compact(r.mistakes)
}

func outerKey(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

func subKey(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}

func itemKey(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }
