package purge

import (
	"slices"
	"strings"

	"tiercache/tier/glob"
)

// patternSet finds the patterns that match a key group. They are filed under
// the text before their first *, so thousands of them cost little more than one.
type patternSet[V any] struct {
	byPrefix map[string][]filedPattern[V]
	lengths  []int // of the prefixes, ascending
	size     int
}

type filedPattern[V any] struct {
	rest     string // from the first *
	position uint64
	value    V
}

// add must be called in the order of positions.
func (s *patternSet[V]) add(pattern string, position uint64, value V) {
	if s.byPrefix == nil {
		s.byPrefix = map[string][]filedPattern[V]{}
	}
	prefix, _, _ := strings.Cut(pattern, "*")
	if at, found := slices.BinarySearch(s.lengths, len(prefix)); !found {
		s.lengths = slices.Insert(s.lengths, at, len(prefix))
	}
	s.byPrefix[prefix] = append(s.byPrefix[prefix], filedPattern[V]{pattern[len(prefix):], position, value})
	s.size += len(pattern)
}

// match visits the matching patterns that came after a position.
func (s *patternSet[V]) match(group string, after uint64, visit func(position uint64, value V)) {
	for _, n := range s.lengths {
		if n > len(group) {
			return
		}
		filed := s.byPrefix[group[:n]]
		for i := len(filed) - 1; i >= 0 && filed[i].position > after; i-- {
			if glob.Match(filed[i].rest, group[n:]) {
				visit(filed[i].position, filed[i].value)
			}
		}
	}
}

// groupPatterns lists the patterns of a record as they are matched against key groups.
func (r *journalRecord) groupPatterns() []string {
	if r.reset {
		return []string{"*"}
	}
	var patterns []string
	for _, vhost := range r.vhosts() {
		for _, pattern := range r.patterns {
			patterns = append(patterns, vhost+pattern)
		}
	}
	return patterns
}

// tagName is a tag within a vhost, or within any for "".
type tagName struct{ vhost, tag string }

// vhostOf relies on a group being a vhost's name and a URL, which begins with a slash.
func vhostOf(group string) string {
	vhost, _, _ := strings.Cut(group, "/")
	return vhost
}
