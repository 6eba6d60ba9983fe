package fill

import (
	"net/http"
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/rules"
)

// withKnownVary adds to a response's Vary what the URL is known to vary by. Origins leave Vary off their plain
// variant, their 304s and their errors, which would then stand in for every variant, here and further down.
func withKnownVary(fields header.List, known string, implied []string) header.List {
	if known == "" || key.ByInputs(known) {
		return fields
	}
	var names []string
	for _, name := range key.MissingFromVary(key.Vary(fields), known) {
		if !slices.Contains(implied, name) {
			names = append(names, http.CanonicalHeaderKey(name))
		}
	}
	if len(names) == 0 {
		return fields
	}
	if stated := fields.Joined("Vary"); stated != "" {
		names = slices.Insert(names, 0, stated)
	}
	fields = fields.Clone()
	fields.Set("Vary", strings.Join(names, ", "))
	return fields
}

// withParentsVary adds what a parent with other header rules says selects the variant. Our own
// $ORGREQ rules have had no part in it, so they are left out wherever they could make a difference.
func withParentsVary(vary, told string, own *rules.Headers) string {
	missing := key.MissingFromVary(vary, told)
	edited := false
	for name := range key.VaryNames(told) {
		_, changed := own.OriginInputs(name)
		edited = edited || changed
	}
	if len(missing) == 0 && !edited {
		return vary
	}
	return key.WidenVary(vary, append(missing, key.InputsMark))
}
