// Package key decides which requests name the same object: the URL in a cache
// key, and the request values that select a variant. It does no I/O.
package key

import (
	"slices"
	"strings"

	"tiercache/tier/glob"
)

// Options are a vhost's key settings.
type Options struct {
	CaseSensitive         bool     `mapstructure:"case_sensitive"`
	ApplyQueryString      bool     `mapstructure:"apply_query_string"`
	QueryStringExceptions []string `mapstructure:"query_string_exceptions" rules:"pattern"` // spelled as Normalize does
	IgnoreParams          []string `mapstructure:"ignore_params"`
	Collective            bool     `mapstructure:"collective"`
}

// DefaultOptions keeps case and query.
func DefaultOptions() Options { return Options{CaseSensitive: true, ApplyQueryString: true} }

// AppendURL appends the key's URL for a request target (path and query).
// It allocates only for settings that drop part of a query.
func (o *Options) AppendURL(dst []byte, target string) []byte {
	start := len(dst)
	dst = appendNormalized(dst, target, !o.CaseSensitive)
	mark := slices.Index(dst[start:], '?')
	if mark < 0 {
		return dst
	}
	path := start + mark
	if len(o.IgnoreParams) > 0 {
		dst = o.appendParams(dst[:path], string(dst[path+1:]))
	}
	if o.ApplyQueryString == o.isException(dst[start:]) {
		return dst[:path]
	}
	return dst
}

// Patterns gives the forms of a * pattern that, between them, match the key of
// every URL that the pattern names. Where a query that it spells out after ? may have
// been dropped from the key, the bare path is among them: purging too much is safe.
func (o *Options) Patterns(pattern string) []string {
	whole := string(appendNormalized(nil, pattern, !o.CaseSensitive))
	forms := []string{whole}
	path, query, hasQuery := strings.Cut(whole, "?")
	if !hasQuery {
		return forms
	}
	if len(o.IgnoreParams) > 0 {
		forms = append(forms, string(o.appendParams([]byte(path), query)))
		if named, open := strings.CutSuffix("&"+query, "&*"); open {
			// The last star may have stood for ignored parameters alone.
			forms = append(forms, strings.TrimSuffix(string(o.appendParams([]byte(path), strings.TrimPrefix(named, "&"))), "?"))
		}
		if kept := o.appendParams([]byte(path), query+"&"); strings.HasSuffix(query, "*") && len(kept) > len(path) {
			// The star of an ignored parameter also stood for the parameters after it.
			forms = append(forms, strings.TrimSuffix(string(kept), "&")+"*")
		}
	}
	if !o.ApplyQueryString || len(o.QueryStringExceptions) > 0 {
		forms = append(forms, path)
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// Matches reports whether a rule's URL pattern covers url, a key's URL.
func (o *Options) Matches(pattern, url string) bool {
	if !o.CaseSensitive {
		pattern = string(appendNormalized(nil, pattern, true))
	}
	return glob.MatchURL(pattern, url)
}

func (o *Options) isException(url []byte) bool {
	if len(o.QueryStringExceptions) == 0 {
		return false
	}
	text := string(url)
	return slices.ContainsFunc(o.QueryStringExceptions, func(pattern string) bool { return o.Matches(pattern, text) })
}

func (o *Options) appendParams(dst []byte, query string) []byte {
	separator := byte('?')
	for param := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(param, "="); !o.ignores(name) {
			dst = append(append(dst, separator), param...)
			separator = '&'
		}
	}
	return dst
}

func (o *Options) ignores(name string) bool {
	return slices.ContainsFunc(o.IgnoreParams, func(pattern string) bool {
		if !o.CaseSensitive || !isPlain(pattern) {
			pattern = string(appendNormalized(nil, pattern, !o.CaseSensitive))
		}
		return glob.Match(pattern, name)
	})
}
