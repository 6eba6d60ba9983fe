package rules

import (
	"slices"
	"strings"
	"unicode/utf8"

	"tiercache/tier/key"
)

// reading is one way in which a server may understand a request's URL.
type reading struct {
	path, query string
	hasQuery    bool
	fold        folding
}

func newReading(path, query string, hasQuery bool, fold folding) reading {
	return reading{fold.apply(escapeStars(path)), fold.apply(query), hasQuery, fold}
}

// usualReading is the URL decoded, with its slashes merged and its dot segments resolved.
func usualReading(target string, foldCase bool) reading {
	target, _, _ = strings.Cut(target, "#")
	path, query, hasQuery := strings.Cut(target, "?")
	fold := exactCase
	if foldCase {
		fold = foldASCII
	}
	return newReading(usualPath(path), usualQuery(query, false), hasQuery, fold)
}

func usualPath(path string) string {
	if isPlain(path) {
		return path
	}
	return resolveDots(mergeSlashes(forwardSlashes(unescape(path, decodeSlashes))))
}

// mostReadings bounds the work for one request. Honest URLs have a handful.
const mostReadings = 48

// otherReadings lists what else an origin might take target for: nothing for
// a plain one. It is false when there are too many to try.
//
// Servers, and chains of them, differ in which of the steps below they take
// and in what order: /a//../b is /b to one and /a/b to another, and an object
// store reads it as it stands. So every order is tried.
func otherReadings(target string, foldCase bool) ([]reading, bool) {
	if path, _, _ := strings.Cut(target, "?"); isPlain(path) && !strings.Contains(target, "#") {
		return nil, true
	}
	folds := []folding{exactCase}
	if foldCase {
		folds = []folding{foldASCII, foldUnicode}
	}
	withoutFragment, _, _ := strings.Cut(target, "#")
	var readings []reading
	for _, target := range slices.Compact([]string{withoutFragment, target}) {
		path, query, hasQuery := strings.Cut(target, "?")
		paths, ok := pathReadings(path)
		if !ok {
			return nil, false
		}
		query = usualQuery(query, false)
		for _, path := range paths {
			for _, fold := range folds {
				readings = append(readings, newReading(path, query, hasQuery, fold))
			}
		}
	}
	return readings, true
}

var steps = []func(string) string{
	forwardSlashes, mergeSlashes, resolveDots, resolveDotsToFile, dropParameters, trimSegments, cutAtZero, dropAuthority,
}

func pathReadings(path string) ([]string, bool) {
	// The origin gets the key's spelling, or with whole_client_request the client's.
	escaped := []string{path}
	if strings.Contains(path, "%2e") || strings.Contains(path, "%2E") {
		escaped = addNew(escaped, key.Normalize(path))
	}
	escaped, ok := closure(escaped, false)
	if !ok {
		return nil, false
	}
	var decoded []string
	for _, path := range escaped {
		decoded = addNew(addNew(decoded, unescape(path, keepSlashes)), unescape(path, decodeSlashes))
	}
	return closure(decoded, true)
}

// closure adds all that the steps, and if asked a further decoding, can make of paths.
func closure(paths []string, decodeAgain bool) ([]string, bool) {
	for i := 0; i < len(paths); i++ {
		if len(paths) > mostReadings {
			return nil, false
		}
		for _, step := range steps {
			paths = addNew(paths, step(paths[i]))
		}
		if decodeAgain {
			paths = addNew(paths, unescape(paths[i], decodeSlashes))
		}
	}
	return paths, true
}

func addNew(paths []string, path string) []string {
	if slices.Contains(paths, path) {
		return paths
	}
	return append(paths, path)
}

// isPlain reports whether path is ASCII that no decoding and no step changes.
func isPlain(path string) bool {
	previous := byte(0)
	for i := range len(path) {
		c := path[i]
		if c <= ' ' || c >= utf8.RuneSelf || c == '%' || c == '\\' || c == ';' || c == '/' && (previous == '/' || previous == '.') {
			return false
		}
		previous = c
	}
	return previous != '.'
}

// folding says which letters compare without regard to case.
type folding uint8

const (
	exactCase   folding = iota
	foldASCII           // as cache keys do
	foldUnicode         // as the file systems of such origins do
	foldings
)

func (f folding) apply(s string) string {
	switch {
	case f == foldUnicode:
		return strings.ToLower(strings.ToUpper(s))
	case f == exactCase || !strings.ContainsFunc(s, func(c rune) bool { return 'A' <= c && c <= 'Z' }):
		return s
	}
	lower := []byte(s)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c + 'a' - 'A'
		}
	}
	return string(lower)
}
