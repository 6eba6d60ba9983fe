// Package key decides which requests name the same object: the URL in a cache
// key, and the request values that select a variant. It does no I/O.
package key

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/glob"
)

// Options are a vhost's key settings.
type Options struct {
	CaseSensitive         bool     `mapstructure:"case_sensitive"`
	ApplyQueryString      bool     `mapstructure:"apply_query_string"`
	QueryStringExceptions []string `mapstructure:"query_string_exceptions" rules:"pattern"` // spelled as Normalize does
	IgnoreParams          []string `mapstructure:"ignore_params"`
	OnlyParams            []string `mapstructure:"only_params"`
	SortQuery             bool     `mapstructure:"sort_query"`
	Scheme                bool     `mapstructure:"scheme"`
	KeepSpelling          bool     `mapstructure:"keep_spelling"`
	Headers               []string `mapstructure:"headers"`
	Cookies               []string `mapstructure:"cookies"`
	Collective            bool     `mapstructure:"collective"`
}

// DefaultOptions keeps case and query.
func DefaultOptions() Options { return Options{CaseSensitive: true, ApplyQueryString: true} }

// AppendURL appends the key's URL for a request target (path and query).
// It allocates only to sort a query, or to hold it against exceptions.
func (o *Options) AppendURL(dst []byte, target string) []byte {
	start := len(dst)
	dst = appendNormalized(dst, target, !o.CaseSensitive)
	mark := slices.Index(dst[start:], '?')
	if mark < 0 {
		return dst
	}
	path := start + mark
	if o.dropsParams() {
		dst = o.appendParams(dst[:path], bytesview.String(dst[path+1:]))
	}
	if o.SortQuery && len(dst) > path {
		sortParams(dst[path+1:])
	}
	if o.ApplyQueryString == o.isException(dst[start:]) {
		return dst[:path]
	}
	return dst
}

// URLRules sums up the settings that AppendURL goes by.
func (o *Options) URLRules() string {
	sorted := func(list []string) []string { return slices.Sorted(slices.Values(list)) }
	sum := sha256.Sum256(fmt.Appendf(nil, "%t %t %t %q %q %q", o.CaseSensitive, o.ApplyQueryString, o.SortQuery,
		sorted(o.QueryStringExceptions), sorted(o.IgnoreParams), sorted(o.OnlyParams)))
	return hex.EncodeToString(sum[:8])
}

// Patterns gives the forms of a * pattern that, between them, match the key of
// every URL that the pattern names. Where a query that it spells out after ? may have
// been dropped from the key, the bare path is among them: purging too much is safe.
func (o *Options) Patterns(pattern string) []string {
	whole := string(appendNormalized(nil, pattern, !o.CaseSensitive))
	forms := []string{whole}
	path, query, hasQuery := strings.Cut(whole, "?")
	if fixed, _, open := strings.Cut(whole, "*"); !hasQuery && open && (o.SortQuery || len(o.OnlyParams) > 0) && strings.ContainsAny(whole, "=&") {
		return append(forms, fixed+"*") // a star stood for the ?, and what follows it is a query
	}
	if !hasQuery {
		return forms
	}
	if o.SortQuery || len(o.OnlyParams) > 0 {
		// Nothing can be said of where in the key the parameters that it names have gone.
		forms = append(forms, path, path+"?*")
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
		if rest := strings.ReplaceAll("&"+query, "&*&", "&")[1:]; rest != query {
			// An earlier star, too, may have stood for ignored parameters alone.
			forms = append(forms, o.Patterns(path+"?"+rest)...)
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
