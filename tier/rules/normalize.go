package rules

import (
	"strconv"
	"strings"
)

// slashes says what unescape does with %2F.
type slashes bool

const (
	keepSlashes   slashes = true
	decodeSlashes slashes = false
)

// Unescape decodes once. A stray % stays, where url.PathUnescape would refuse the whole text.
func Unescape(s string) string { return unescape(s, decodeSlashes) }

func unescape(s string, mode slashes) string {
	if !strings.Contains(s, "%") {
		return s
	}
	decoded := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != '%' || i+2 >= len(s) || !isHex(s[i+1]) || !isHex(s[i+2]) {
			decoded = append(decoded, s[i])
			continue
		}
		value, _ := strconv.ParseUint(s[i+1:i+3], 16, 8)
		if value == '/' && mode == keepSlashes {
			decoded = append(decoded, "%2F"...)
		} else {
			decoded = append(decoded, byte(value))
		}
		i += 2
	}
	return string(decoded)
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

// escapeStars tells a star in a URL from the wildcard in a pattern.
func escapeStars(s string) string { return strings.ReplaceAll(s, "*", "%2A") }

func forwardSlashes(path string) string { return strings.ReplaceAll(path, `\`, "/") }

func mergeSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// resolveDots is remove_dot_segments of RFC 3986 section 5.2.4.
func resolveDots(path string) string {
	if !strings.Contains(path, "/.") {
		return path
	}
	segments := strings.Split(path, "/")
	kept := segments[:1]
	for i, segment := range segments[1:] {
		if segment == ".." && len(kept) > 1 {
			kept = kept[:len(kept)-1]
		}
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
		} else if i == len(segments)-2 {
			kept = append(kept, "")
		}
	}
	return strings.Join(kept, "/")
}

// resolveDotsToFile reads /a/. as /a, as path libraries do, where the RFC has /a/.
func resolveDotsToFile(path string) string {
	if !strings.HasSuffix(path, "/.") && !strings.HasSuffix(path, "/..") {
		return path
	}
	path = resolveDots(path)
	if len(path) > 1 {
		return path[:len(path)-1]
	}
	return path
}

// dropParameters reads /a;x=1/b as /a/b, as servlet containers do.
func dropParameters(path string) string {
	if !strings.Contains(path, ";") {
		return path
	}
	return mapSegments(path, func(segment string) string {
		name, _, _ := strings.Cut(segment, ";")
		return name
	})
}

// trimSegments drops the dots and spaces that end a name, as Windows does.
func trimSegments(path string) string {
	if !strings.Contains(path, "./") && !strings.Contains(path, " /") && strings.TrimRight(path, ". ") == path {
		return path
	}
	return mapSegments(path, func(segment string) string {
		segment = strings.TrimRight(segment, " ")
		if segment == "." || segment == ".." {
			return segment
		}
		return strings.TrimRight(segment, ". ")
	})
}

// dropAuthority reads //x/a as /a on the host x, as whatever resolves a target against a base URL does.
func dropAuthority(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return "/" + rest
}

// cutAtZero ends the path where C would.
func cutAtZero(path string) string {
	path, _, _ = strings.Cut(path, "\x00")
	return path
}

func mapSegments(path string, change func(string) string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = change(segment)
	}
	return strings.Join(segments, "/")
}

var (
	valueEscaper = strings.NewReplacer("%", "%25", "&", "%26", "*", "%2A")
	nameEscaper  = strings.NewReplacer("%", "%25", "&", "%26", "*", "%2A", "=", "%3D")
)

// usualQuery decodes each name and value, but keeps escaped whatever would
// then read as a separator. In a pattern, stars stay wildcards.
func usualQuery(query string, isPattern bool) string {
	if !strings.ContainsAny(query, "%+*") {
		return query
	}
	normalize := func(s string, escaper *strings.Replacer) string {
		pieces := []string{s}
		if isPattern {
			pieces = strings.Split(s, "*")
		}
		for i, piece := range pieces {
			pieces[i] = escaper.Replace(unescape(strings.ReplaceAll(piece, "+", " "), decodeSlashes))
		}
		return strings.Join(pieces, "*")
	}
	params := strings.Split(query, "&")
	for i, param := range params {
		name, value, hasValue := strings.Cut(param, "=")
		params[i] = normalize(name, nameEscaper)
		if hasValue {
			params[i] += "=" + normalize(value, valueEscaper)
		}
	}
	return strings.Join(params, "&")
}
