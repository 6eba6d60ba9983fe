package ston

import (
	"slices"
	"strings"

	"tiercache/node/config"
)

// settings are values of tiercache's keys, by dotted key from the section that holds them.
type settings map[string]value

// value is a single value, a list of them, or a section.
type value struct {
	at      place
	text    string
	items   []value
	fields  settings
	comment string
}

// normalized gives a single value, or a list of them, in the form of a config.Setting's default.
func (v value) normalized() string {
	if v.items == nil {
		return v.text
	}
	texts := make([]string, len(v.items))
	for i, item := range v.items {
		texts[i] = item.text
	}
	return strings.Join(texts, ", ")
}

func (s settings) add(key string, item value) {
	list := s[key]
	if list.items == nil {
		list.at = item.at
	}
	list.items = append(list.items, item)
	s[key] = list
}

const (
	vhostKeys = "vhosts."
	routeKeys = "vhosts.routes."
)

var schema = config.Settings()

func setting(key string) config.Setting {
	return schema[slices.IndexFunc(schema, func(s config.Setting) bool { return s.Key == key })]
}

// mapping pairs a path in STON's XML with the key that takes its value as it stands.
type mapping struct{ path, key string }

// copyValues reads e into a section whose keys lack the given prefix.
func (im *importer) copyValues(e *element, into settings, prefix string, mappings []mapping) {
	for _, m := range mappings {
		if source := im.one(e, m.path); source != nil {
			im.set(into, prefix, m.key, source, source.text)
		}
	}
}

// set stores text, which stands for source. A value that cannot be read is reported, and the inherited one stays.
func (im *importer) set(into settings, prefix, key string, source *element, text string) {
	s := setting(prefix + key)
	texts := []string{text}
	if s.IsList() {
		texts = splitList(text)
	}
	list := value{at: source.at, items: []value{}}
	for _, text := range texts {
		normalized, err := s.Normalize(text)
		if err != nil && (key == "bypass.get" || key == "bypass.post") {
			im.fail(source.at, source.path(), "%v", err) // a guess could cache what STON never did
			return
		} else if err != nil {
			im.note(source.at, source.path(), "left out: %v", err)
			return
		}
		list.items = append(list.items, value{at: source.at, text: normalized})
	}
	switch {
	case !s.IsList():
		into[key] = list.items[0]
	case strings.HasSuffix(key, "status") && slices.Contains(texts, "0"): // any status
		into[key] = value{at: source.at, items: []value{}}
	default:
		into[key] = list
	}
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(", \t\n", c) })
}

// choose gives the place of e's text among keywords, or -1. Switches decide
// who may see what, so one that cannot be read is not passed over.
func (im *importer) choose(e *element, keywords ...string) int {
	i := slices.IndexFunc(keywords, e.is)
	if e != nil && i < 0 {
		im.fail(e.at, e.path(), "expected %s, got %q", strings.Join(keywords, " or "), e.text)
	}
	return i
}

// readSwitch leaves on as it is where the XML does not say.
func (im *importer) readSwitch(e *element, path string, on *bool) {
	if i := im.choose(im.one(e, path), "ON", "OFF"); i >= 0 {
		*on = i == 0
	}
}

// inheritSwitch is readSwitch for one whose place is needed later.
func (im *importer) inheritSwitch(e *element, path string, source **element) {
	if own := im.one(e, path); im.choose(own, "ON", "OFF") >= 0 {
		*source = own
	}
}

func (im *importer) isActive(e *element, byDefault bool) bool {
	if i := im.choose(im.one(e, "@Status"), "Active", "Inactive"); i >= 0 {
		return i == 0
	}
	return byDefault
}

// differing keeps the values that are neither inherited nor, failing that, the defaults, and those with a new comment.
func (s settings) differing(prefix string, inherited settings) settings {
	kept := settings{}
	for key, v := range s {
		usual, ok := inherited[key]
		if !ok {
			usual = value{text: setting(prefix + key).Default}
		}
		if !v.equal(usual) || v.comment != usual.comment {
			kept[key] = v
		}
	}
	return kept
}

func (v value) equal(other value) bool {
	if len(v.items) == 0 || v.items[0].fields == nil {
		return v.normalized() == other.normalized() && (len(other.items) == 0 || other.items[0].fields == nil)
	}
	return slices.EqualFunc(v.items, other.items, func(a, b value) bool {
		for key, field := range a.fields {
			if !field.equal(b.fields[key]) {
				return false
			}
		}
		return len(a.fields) == len(b.fields)
	})
}
