package rules

import (
	"slices"
	"strings"

	"tiercache/tier/glob"
)

// Blank stands for the client's text in a Template. Only a star in a pattern matches it.
const Blank = "\x01"

// Template is what the operator has fixed of a rewrite's result.
type Template struct{ forms []templateForm }

type templateForm struct {
	reading
	pattern string // the path, with a star for each Blank
	climbs  int
}

// NewTemplate reads a URL that has a Blank wherever the client's text goes.
func NewTemplate(url string) *Template {
	t := new(Template)
	for fold := range foldings {
		others, _ := otherReadings(url, false)
		for _, r := range append(others, usualReading(url, false)) {
			r = reading{fold.apply(r.path), fold.apply(r.query), r.hasQuery, fold}
			t.forms = append(t.forms, templateForm{r, strings.ReplaceAll(r.path, Blank, "*"), climbs(r.path)})
		}
	}
	return t
}

// fits reports whether a path has no more than filled in the blanks. One that climbs may leave and come back by another door.
func (t *Template) fits(r *reading) bool {
	return slices.ContainsFunc(t.forms, func(f templateForm) bool {
		return f.fold == r.fold && climbs(r.path) <= f.climbs && glob.Match(f.pattern, r.path)
	})
}

func (t *Template) alwaysMatches(p *urlPattern, fold folding) bool {
	return slices.ContainsFunc(t.forms, func(f templateForm) bool { return f.fold == fold && p.matches(&f.reading) })
}

// beginsLike reports whether the template has all that precedes the pattern's first star.
func (t *Template) beginsLike(p *urlPattern, fold folding) bool {
	start, _, _ := strings.Cut(p.paths[fold][0], "*")
	return slices.ContainsFunc(t.forms, func(f templateForm) bool { return f.fold == fold && strings.HasPrefix(f.path, start) })
}

func climbs(path string) (count int) {
	for segment := range strings.SplitSeq(path, "/") {
		if segment == ".." {
			count++
		}
	}
	return count
}
