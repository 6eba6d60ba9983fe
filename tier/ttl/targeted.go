package ttl

import (
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// parseTargeted reads CDN-Cache-Control. A field that is invalid is ignored whole (RFC 9213 section 2.1).
// So is one that says nothing we know, or has capitals or a lifetime that is no number, unless it also forbids
// sharing: either would lift Cache-Control's private for no reason that its author gave.
func parseTargeted(value string) (directives, bool) {
	if value == "" {
		return directives{}, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary([]string{value})
	mistyped := err != nil
	if mistyped {
		dictionary, err = httpsfv.UnmarshalDictionary([]string{strings.ToLower(value)})
	}
	if err != nil {
		return directives{}, false
	}
	var d directives
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		count, isInteger := item.Value.(int64)
		switch lifetime := d.lifetimeNamed(name); {
		case lifetime != nil && isInteger && count >= 0:
			*lifetime = seconds{time.Duration(min(count, int64(longest/time.Second))) * time.Second, true}
		case lifetime != nil:
			mistyped = true
		case item.Value != false:
			d.add(name, "")
		}
	}
	usable := d.noStore || d.private || d.noCache || !mistyped && d != directives{}
	d.targeted = true
	return d, usable
}

func (d *directives) lifetimeNamed(name string) *seconds {
	switch name {
	case "max-age":
		return &d.maxAge
	case "s-maxage":
		return &d.sharedMaxAge
	case "stale-while-revalidate":
		return &d.whileRevalidate
	case "stale-if-error":
		return &d.ifError
	}
	return nil
}
