package store

import (
	"slices"
	"strings"

	"github.com/zeebo/xxh3"
)

// term is something that an object can be found by: its kind in the top three bits, then a hash.
// Terms are on disk, so neither the hash nor the way a group is cut up may change.
type term uint32

type termKind uint32

const (
	tagTerm  termKind = iota
	partTerm          // of a group, between two of / ? & and its ends; or all of it up to the first ?
	wordTerm          // letters and digits within a part
	stemTerm          // the start of a word
)

const (
	termKindShift = 29
	stemLength    = 4
)

func (t term) kind() termKind { return termKind(t >> termKindShift) }

// termHasher is seeded like the index, so that nobody can aim keys at one term.
type termHasher uint64

func (h termHasher) term(k termKind, text string) term {
	return term(k)<<termKindShift | term(xxh3.HashStringSeed(text, uint64(h))>>(64-termKindShift))
}

func endsPart(c byte) bool { return c == '/' || c == '?' || c == '&' }

func inWord(c byte) bool { return c|0x20-'a' < 26 || c-'0' < 10 || c == '%' || c >= 0x80 }

// literal is a piece of a group. Where it is open, the group may go on.
type literal struct {
	text               string
	openStart, openEnd bool
}

// appendTerms adds the terms that every group has which contains the literal.
func (h termHasher) appendTerms(terms []term, l literal) []term {
	part, word := 0, 0 // where the current ones began; -1 for before the literal
	if l.openStart {
		part, word = -1, -1
	}
	for i := 0; i <= len(l.text); i++ {
		atEnd := i == len(l.text)
		if !atEnd && inWord(l.text[i]) {
			continue
		}
		wordEnds := !atEnd || !l.openEnd
		partEnds := wordEnds && (atEnd || endsPart(l.text[i]))
		if word >= 0 && i-word >= stemLength {
			terms = append(terms, h.term(stemTerm, l.text[word:word+stemLength]))
		}
		if wordEnds && word >= 0 && word < i && (word != part || !partEnds) {
			terms = append(terms, h.term(wordTerm, l.text[word:i]))
		}
		if partEnds && part >= 0 && part < i {
			terms = append(terms, h.term(partTerm, l.text[part:i]))
		}
		word = i + 1
		if partEnds {
			part = i + 1
		}
	}
	if query := strings.IndexByte(l.text, '?'); query >= 0 && !l.openStart {
		terms = append(terms, h.term(partTerm, l.text[:query+1]))
	}
	return terms
}

func (h termHasher) appendObjectTerms(terms []term, o *Object) []term {
	for _, tag := range o.Tags {
		terms = append(terms, h.term(tagTerm, tag))
	}
	return h.appendTerms(terms, literal{text: o.Key.Group})
}

// Scope says what a sweep is after: the objects with one of the tags, or whose group
// matches one of the patterns, in which * stands for any run of characters.
type Scope struct{ Tags, Patterns []string }

// clue is the terms that all the objects of one tag or pattern have, the likeliest to be rare first.
type clue []term

// maxClueTerms bounds the work that one long pattern makes in each run.
const maxClueTerms = 12

func (h termHasher) clues(scope Scope) []clue {
	clues := make([]clue, 0, len(scope.Tags)+len(scope.Patterns))
	for _, tag := range scope.Tags {
		clues = append(clues, clue{h.term(tagTerm, tag)})
	}
	for _, pattern := range scope.Patterns {
		var terms []term
		pieces := strings.Split(pattern, "*")
		for i, piece := range pieces {
			terms = h.appendTerms(terms, literal{piece, i > 0, i < len(pieces)-1})
		}
		slices.Reverse(terms) // a path narrows towards its end
		slices.SortStableFunc(terms, func(a, b term) int { return int(a.kind()) - int(b.kind()) })
		clues = append(clues, terms[:min(len(terms), maxClueTerms)])
	}
	return clues
}
