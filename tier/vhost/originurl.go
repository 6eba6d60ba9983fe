package vhost

import (
	"strings"
	"unicode/utf8"
)

// URLToFetch is what a fetch for the store asks for, before url_rewrite.
func (v *Vhost) URLToFetch(target, keyURL string) string {
	switch {
	case v.Origin.WholeClientRequest:
		return target
	case v.Key.KeepSpelling && target != keyURL && v.mayRespell(target):
		return v.Key.Spelled(target)
	}
	return keyURL
}

func (v *Vhost) mayRespell(target string) bool {
	return strings.ContainsFunc(target, func(c rune) bool {
		return c == '%' || c >= utf8.RuneSelf || !v.Key.CaseSensitive && 'A' <= c && c <= 'Z'
	})
}
