package key

import (
	"slices"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/glob"
)

func paramName(param string) string {
	name, _, _ := strings.Cut(param, "=")
	return name
}

func (o *Options) dropsParams() bool { return len(o.IgnoreParams)+len(o.OnlyParams) > 0 }

// keeps reports whether a parameter, normalized, is in the key.
func (o *Options) keeps(param string) bool {
	name := paramName(param)
	return !o.names(o.IgnoreParams, name) && (len(o.OnlyParams) == 0 || o.names(o.OnlyParams, name))
}

func (o *Options) names(patterns []string, name string) bool {
	for _, pattern := range patterns {
		if !isPlain(pattern) || !o.CaseSensitive && pattern != strings.ToLower(pattern) {
			pattern = string(appendNormalized(nil, pattern, !o.CaseSensitive))
		}
		if glob.Match(pattern, name) {
			return true
		}
	}
	return false
}

// appendParams appends the parameters that are kept. query may be the very bytes that follow dst and a ?,
// since nothing is written past what has been read.
func (o *Options) appendParams(dst []byte, query string) []byte {
	separator := byte('?')
	for param := range strings.SplitSeq(query, "&") {
		if o.keeps(param) {
			dst = append(append(dst, separator), param...)
			separator = '&'
		}
	}
	return dst
}

// sortParams orders a query by name, in place. The values of one name keep their order, which may mean something.
func sortParams(query []byte) {
	previous := ""
	for param := range strings.SplitSeq(bytesview.String(query), "&") {
		if paramName(param) < previous {
			params := strings.Split(string(query), "&")
			slices.SortStableFunc(params, func(a, b string) int { return strings.Compare(paramName(a), paramName(b)) })
			copy(query, strings.Join(params, "&"))
			return
		}
		previous = paramName(param)
	}
}

// Spelled is the key's URL with the escapes of the target itself.
func (o *Options) Spelled(target string) string {
	if !o.CaseSensitive {
		target = lowerOutsideEscapes(target)
	}
	path, query, hasQuery := strings.Cut(target, "?")
	if !hasQuery || !slices.Contains(o.AppendURL(nil, target), '?') {
		return path
	}
	type param struct{ spelled, normal string }
	var kept []param
	_, normalQuery, _ := strings.Cut(string(appendNormalized(nil, target, !o.CaseSensitive)), "?")
	normal := strings.Split(normalQuery, "&")
	for i, spelled := range strings.Split(query, "&") {
		if o.keeps(normal[i]) {
			kept = append(kept, param{spelled, normal[i]})
		}
	}
	if o.SortQuery {
		slices.SortStableFunc(kept, func(a, b param) int { return strings.Compare(paramName(a.normal), paramName(b.normal)) })
	}
	url, separator := []byte(path), byte('?')
	for _, p := range kept {
		url, separator = append(append(url, separator), p.spelled...), '&'
	}
	return string(url)
}

func lowerOutsideEscapes(target string) string {
	lowered := []byte(target)
	for i := 0; i < len(lowered); i++ {
		if _, escaped := escapeAt(target, i); escaped {
			i += 2
		} else if 'A' <= lowered[i] && lowered[i] <= 'Z' {
			lowered[i] += 'a' - 'A'
		}
	}
	return string(lowered)
}
