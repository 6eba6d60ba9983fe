// Package glob matches the one wildcard that rules and purge targets know.
package glob

import "strings"

// Match reports whether text matches pattern, in which * stands for any run
// of characters. It never backtracks, so no pattern can make it slow.
func Match(pattern, text string) bool {
	prefix, rest, wild := strings.Cut(pattern, "*")
	if !wild {
		return pattern == text
	}
	text, ok := strings.CutPrefix(text, prefix)
	for ok {
		piece, after, more := strings.Cut(rest, "*")
		if !more {
			return strings.HasSuffix(text, piece)
		}
		_, text, ok = strings.Cut(text, piece)
		rest = after
	}
	return false
}

// MatchURL is Match for a rule's URL pattern: one without ? is matched against the path alone.
func MatchURL(pattern, url string) bool {
	if !strings.Contains(pattern, "?") {
		url, _, _ = strings.Cut(url, "?")
	}
	return Match(pattern, url)
}

// MatchAny reports whether text matches one of patterns.
func MatchAny(patterns []string, text string) bool {
	for _, pattern := range patterns {
		if Match(pattern, text) {
			return true
		}
	}
	return false
}
