package object

import (
	"iter"
	"slices"
	"strings"

	"tiercache/tier/header"
)

// DefaultTagFields are those in which CDNs and the common content systems give a response's tags.
var DefaultTagFields = []string{
	"Surrogate-Key", "Cache-Tag", "Cache-Groups", "Cache-Tags", "X-Cache-Tags", "Purge-Cache-Tags", "X-Magento-Tags", "xkey",
}

// Tags gathers the names that a response may be purged by, from the given fields.
func Tags(fields header.List, tagFields []string) []string {
	var tags []string
	for _, f := range fields {
		if f.IsAny(tagFields) {
			eachTag(f, func(tag string) { tags = append(tags, tag) })
		}
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)
	for i, tag := range tags {
		tags[i] = strings.Clone(tag) // or each would keep the whole head in memory
	}
	return tags
}

func eachTag(f header.Field, take func(string)) {
	switch {
	case f.Is("Cache-Tag"):
		for member := range header.Members(f.Value) {
			take(member)
		}
		return
	case f.Is("Cache-Groups"):
		for member := range header.Members(f.Value) {
			take(unquote(member))
		}
		return
	case f.Is("Surrogate-Key"): // by its own rules a comma is part of a key, but some senders separate with one
		for word := range strings.FieldsSeq(f.Value) {
			take(word)
		}
	}
	for word := range TagWords(f.Value) {
		take(word)
	}
}

// TagWords cuts a list at commas and white space.
func TagWords(list string) iter.Seq[string] {
	return strings.FieldsFuncSeq(list, func(c rune) bool { return c == ',' || c == ' ' || c == '\t' })
}

// TagFields is a vhost's purge.tag_headers.
type TagFields struct {
	Names       []string
	hasDefaults bool // it has all of DefaultTagFields
	hasOthers   bool
}

// NewTagFields compares the names with the default once, so that hits need not.
func NewTagFields(names []string) TagFields {
	lacks := func(list []string) func(string) bool {
		return func(name string) bool { return !header.Field{Name: name}.IsAny(list) }
	}
	return TagFields{names, !slices.ContainsFunc(DefaultTagFields, lacks(names)), slices.ContainsFunc(names, lacks(DefaultTagFields))}
}

// HasDefaults is the value of Meta.Tagged for an entry that is stored now.
func (t *TagFields) HasDefaults() bool { return t.hasDefaults }

// MissedBy reports whether an entry was stored without some of the tags in its fields, by an earlier release
// or under other settings. A purge of such a tag has passed it by.
func (t *TagFields) MissedBy(e *Entry) (missed bool) {
	if e.Tagged && !t.hasOthers {
		return false
	}
	for f := range header.Lines(e.Lines) {
		if f.IsAny(t.Names) {
			eachTag(f, func(tag string) {
				_, stored := slices.BinarySearch(e.Object.Tags, tag)
				missed = missed || !stored
			})
		}
	}
	return missed
}

// unquote reads a Structured Fields string, less its parameters.
func unquote(member string) string {
	if member[0] != '"' {
		return member
	}
	var text []byte
	for i := 1; i < len(member) && member[i] != '"'; i++ {
		if member[i] == '\\' && i+1 < len(member) {
			i++
		}
		text = append(text, member[i])
	}
	return string(text)
}
