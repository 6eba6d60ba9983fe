package object

import (
	"slices"
	"strings"

	"tiercache/tier/header"
)

// Tags lists the tags by which a response can be purged. The head's size bounds them.
func Tags(fields header.List) []string {
	var tags []string
	for _, f := range fields {
		switch {
		case f.Is("Surrogate-Key"):
			tags = append(tags, strings.Fields(f.Value)...)
		case f.Is("Cache-Tag"):
			tags = slices.AppendSeq(tags, header.Members(f.Value))
		case f.Is("Cache-Groups"):
			for member := range header.Members(f.Value) {
				tags = append(tags, unquote(member))
			}
		}
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)
	for i, tag := range tags {
		tags[i] = strings.Clone(tag) // or each would keep the whole head in memory
	}
	return tags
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
