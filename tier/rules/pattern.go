package rules

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"tiercache/tier/glob"
	"tiercache/tier/text"
)

// urlPattern is a rule's URL, normalized as readings are, once for each folding.
type urlPattern struct {
	paths    [foldings][]string
	query    [foldings]string
	hasQuery bool
	digest   Patterns
}

// missingComma finds an action that would otherwise become part of a pattern which matches nothing.
var missingComma = regexp.MustCompile(`(?i)\t|[\s;，；、](allow|deny|redirect|cache|bypass|no)($|[\s;])`)

// A pattern may look for odd punctuation, as /*;/* does. These find it only where it follows a name.
var (
	joinedPatterns = regexp.MustCompile(`\w/?\*(\.\w+)?[|;]/\w`)
	closeComment   = regexp.MustCompile(`\*\.\w+//[^/*]*$`)
	lastSemicolon  = regexp.MustCompile(`\*(\.\w+)?;$`)
)

// endOfURL finds the text before a space that separates two things, and startOfField the text after one.
var (
	endOfURL     = regexp.MustCompile(`([/*;|&]|\.[A-Za-z]\w{1,4})$`)
	startOfField = regexp.MustCompile(`^([/*;|&$!#]|\w+://|\w+\[)`)
)

// escapeSpacesInNames is for /my docs/* and /annual report.pdf. It leaves a URL alone if any space may begin something else.
func escapeSpacesInNames(url string) string {
	words := strings.Split(url, " ")
	for i := 1; i < len(words); i++ {
		if words[i] == "" || endOfURL.MatchString(words[i-1]) || startOfField.MatchString(words[i]) {
			return url
		}
	}
	if last := words[len(words)-1]; !strings.Contains(last, "*") && !endOfURL.MatchString(last) {
		return url // a misspelt action, a range, a rate or a note
	}
	return strings.Join(words, "%20")
}

func checkPattern(pattern string) error {
	switch {
	case !strings.HasPrefix(pattern, "/") && !strings.HasPrefix(pattern, "*"):
		return fmt.Errorf("expected a URL pattern that begins with / or *, got %q", pattern)
	case strings.Contains(pattern, "#"):
		return fmt.Errorf("expected a URL pattern without # (a comment needs a space before it), got %q", pattern)
	case missingComma.MatchString(pattern):
		return fmt.Errorf("expected a comma after the URL pattern, got %q", pattern)
	case joinedPatterns.MatchString(pattern):
		return fmt.Errorf("expected each URL pattern on a line of its own, got %q", pattern)
	case closeComment.MatchString(pattern):
		return fmt.Errorf("expected a space before the // of a comment, got %q", pattern)
	case lastSemicolon.MatchString(pattern):
		return fmt.Errorf("expected the URL pattern to end without a semicolon, got %q", pattern)
	}
	if err := text.CheckURL(escapeSpacesInNames(pattern)); err != nil {
		return fmt.Errorf("expected one URL pattern: %w", err)
	}
	return nil
}

func parseURLPattern(text string) (*urlPattern, error) {
	if err := checkPattern(text); err != nil {
		return nil, err
	}
	path, query, hasQuery := strings.Cut(text, "?")
	pieces := strings.Split(path, "*")
	start := pieces[0]
	for i, piece := range pieces {
		pieces[i] = escapeStars(unescape(piece, keepSlashes))
	}
	paths := []string{strings.Join(pieces, "*")}
	// A rule for /a//b is also one for /a/b. Past a star, or at the root, odd
	// spelling is the point of the rule: */../* must not come to mean every path.
	if len(pieces) > 1 {
		start += "*"
	}
	if usual := usualPath(start); !strings.HasPrefix(usual, "/*") {
		if len(pieces) > 1 {
			usual = strings.TrimSuffix(usual, "*")
		}
		pieces[0] = escapeStars(usual)
		paths = slices.Compact(append(paths, strings.Join(pieces, "*")))
	}

	p := &urlPattern{hasQuery: hasQuery, digest: Patterns(xxh3.HashString(text))}
	for fold := range foldings {
		p.query[fold] = fold.apply(usualQuery(query, true))
		for _, path := range paths {
			p.paths[fold] = append(p.paths[fold], fold.apply(path))
		}
	}
	return p, nil
}

// matches holds path and query apart, so that an escaped ? in a path cannot pass for a query.
func (p *urlPattern) matches(url *reading) bool {
	if p.hasQuery && (!url.hasQuery || !glob.Match(p.query[url.fold], url.query)) {
		return false
	}
	for _, path := range p.paths[url.fold] {
		if glob.Match(path, url.path) {
			return true
		}
	}
	return false
}
