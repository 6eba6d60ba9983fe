package rules

import "slices"

// URLPattern is a rule's URL pattern as a setting of its own.
type URLPattern struct {
	text    string
	pattern *urlPattern
}

func (p URLPattern) String() string { return p.text }

// UnmarshalText reads a pattern such as /video/*.
func (p *URLPattern) UnmarshalText(text []byte) (err error) {
	p.text = string(text)
	p.pattern, err = parseURLPattern(p.text)
	return err
}

// MayMatch reports whether some origin could read target as a URL that one of the patterns names.
func MayMatch(patterns []URLPattern, target string, foldCase bool) bool {
	d := Derive(target, nil, foldCase)
	return slices.ContainsFunc(patterns, func(p URLPattern) bool { return d.mayMatch(p.pattern) })
}

// EveryPath reports whether every way of reading target's path passes a test. The paths are decoded, but for a star, which is %2A.
func EveryPath(target string, passes func(path string) bool) bool {
	d := Derive(target, nil, false)
	for i := range d.readings() {
		if !passes(d.reading(i).path) {
			return false
		}
	}
	return !d.endless
}
