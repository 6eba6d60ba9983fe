package fetch

import (
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/object"
)

// withoutOurETags keeps the ETags that a node made up from the origin, and each
// condition's outcome what it would be at an origin that does not know them.
func withoutOurETags(fields header.List) header.List {
	if !slices.ContainsFunc(fields, func(f header.Field) bool {
		return f.HasPrefix("If-") && strings.Contains(f.Value, object.OurETagPrefix)
	}) {
		return fields
	}
	fields = fields.Clone()
	if object.IsOurETag(fields.Get("If-Range")) {
		fields.Del("If-Range", "Range")
	}
	for _, name := range []string{"If-None-Match", "If-Match"} {
		if !fields.Has(name) {
			continue
		}
		switch kept := slices.DeleteFunc(slices.Collect(header.Members(fields.Joined(name))), object.IsOurETag); {
		case len(kept) > 0:
			fields.Set(name, strings.Join(kept, ", "))
		case name == "If-Match":
			fields.Set(name, `""`) // dropping it would make a guarded write unconditional
		default:
			fields.Del(name, "If-Modified-Since")
		}
	}
	return fields
}
