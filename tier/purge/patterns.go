package purge

import (
	"slices"
	"strings"

	"tiercache/tier/glob"
)

// patternSet finds the patterns that match a key group. Each is filed under the text before its
// first *, and there under one of its other literals, so thousands of them cost little more than one.
type patternSet[V any] struct {
	byPrefix radix[samePrefix[V]]
	size     int  // roughly, in bytes
	folded   bool // some pattern has foldMark
}

// foldMark, between a pattern's vhost and its URL, has it matched against URLs in lower case. No URL can hold it.
const foldMark = "\x00"

// storePattern is a pattern that matches all that another does, in the terms that the store knows.
func storePattern(pattern string) string {
	if vhost, _, folded := strings.Cut(pattern, foldMark); folded {
		return vhost + "/*"
	}
	return pattern
}

type samePrefix[V any] struct {
	byLiteral radix[[]filedPattern[V]] // each list in the order of positions
	latest    uint64                   // position
}

type filedPattern[V any] struct {
	rest     string // from the first *
	position uint64
	value    V
}

// filingCost is what each * of a pattern takes besides its text.
const filingCost = 200

func (s *patternSet[V]) add(pattern string, position uint64, value V) {
	prefix, _, _ := strings.Cut(pattern, "*")
	rest, same := pattern[len(prefix):], s.byPrefix.at(prefix)
	filed := same.byLiteral.at(same.rarestLiteral(rest))
	at := len(*filed)
	for at > 0 && (*filed)[at-1].position > position {
		at--
	}
	*filed, same.latest = slices.Insert(*filed, at, filedPattern[V]{rest, position, value}), max(same.latest, position)
	s.folded = s.folded || strings.Contains(prefix, foldMark)
	s.size += len(pattern) + filingCost*strings.Count(rest, "*")
}

// rarestLiteral is the longest of those that the fewest patterns are filed under.
func (p *samePrefix[V]) rarestLiteral(rest string) (rarest string) {
	fewest := 0
	for literal := range strings.FieldsFuncSeq(rest, func(c rune) bool { return c == '*' }) {
		if n := len(*p.byLiteral.at(literal)); rarest == "" || n < fewest || n == fewest && len(literal) > len(rarest) {
			rarest, fewest = literal, n
		}
	}
	return rarest
}

// match visits the matching patterns that came after a position, some perhaps twice.
func (s *patternSet[V]) match(group string, after uint64, visit func(position uint64, value V)) {
	s.matchAsIs(group, after, visit)
	if s.folded {
		vhost := vhostOf(group)
		s.matchAsIs(vhost+foldMark+strings.ToLower(group[len(vhost):]), after, visit)
	}
}

func (s *patternSet[V]) matchAsIs(group string, after uint64, visit func(position uint64, value V)) {
	for n, rest := &s.byPrefix, group; n != nil; n, rest = n.next(rest) {
		if n.value.latest > after {
			n.value.match(rest, after, visit)
		}
	}
}

func (p *samePrefix[V]) match(rest string, after uint64, visit func(position uint64, value V)) {
	try := func(filed []filedPattern[V]) {
		for i := len(filed) - 1; i >= 0 && filed[i].position > after; i-- {
			if glob.Match(filed[i].rest, rest) {
				visit(filed[i].position, filed[i].value)
			}
		}
	}
	try(p.byLiteral.value)
	for from := 0; from < len(rest) && len(p.byLiteral.children) > 0; from++ {
		for n, text := p.byLiteral.next(rest[from:]); n != nil; n, text = n.next(text) {
			try(n.value)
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
