package dialect

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/purge"
)

const magentoField = "X-Magento-Tags-Pattern"

var (
	xkeyFields = []string{"xkey", "xkey-purge", "xkey-softpurge"}
	// requestFields name tags in requests, as do all the fields that give them in responses.
	requestFields = append([]string{magentoField, "ApiPlatform-Ban-Regex", "X-Cache-Tags-Pattern"}, xkeyFields...)
	errNoTags     = errors.New("the request names no tag")
)

func refuseWithoutTags(*Request, *Order) error { return errNoTags }

func readEverything(_ *Request, o *Order) error {
	o.Paths, o.Tags, o.Hosts.Unnamed = everything, nil, true
	return nil
}

func tagFieldsOf(r *Request) []string {
	return slices.Concat(requestFields, object.DefaultTagFields, r.TagFields)
}

func hasTagField(r *Request) bool { return has(tagFieldsOf(r)...)(r) }

// readTags takes the tags of every field that names some, whichever dialect the request is of.
func readTags(r *Request, o *Order) error {
	o.Hosts.Unnamed = true
	names := tagFieldsOf(r)
	for _, f := range r.Header {
		if !f.IsAny(names) {
			continue
		}
		if f.Is(magentoField) {
			f.Value = mendMagento(f.Value)
		}
		literals, readable := literalsOf(edges.Replace(f.Value))
		switch {
		case isList(r.Method, f):
			literals = append(strings.Split(f.Value, "|"), f.Value) // Drupal joins with bars in any field
		case matchesAll.MatchString(f.Value):
			return readEverything(r, o)
		case !readable:
			return unreadable("the tag expression", f.Value, "is not a list of tags")
		}
		for _, literal := range literals {
			o.Tags = slices.AppendSeq(o.Tags, object.TagWords(literal))
			if f.IsAny(spacedFields) {
				o.Tags = append(o.Tags, object.Tags(header.List{{Name: f.Name, Value: literal}}, spacedFields)...)
			}
		}
	}
	slices.Sort(o.Tags)
	o.Tags = slices.Compact(o.Tags)
	if len(o.Tags) == 0 {
		return errNoTags
	}
	return nil
}

// spacedFields may have white space within a tag.
var spacedFields = []string{"Cache-Tag", "Cache-Groups"}

// isList holds where tags stand side by side, and any character may be part of one.
func isList(method string, f header.Field) bool {
	return method != "BAN" && (f.IsAny(xkeyFields) || f.Is("Surrogate-Key")) || method == "PURGETAGS" && f.Is("X-Cache-Tags")
}

// readKeys is soft only if all of the request's tags are.
func readKeys(r *Request, o *Order) error {
	hard := slices.DeleteFunc(tagFieldsOf(r), func(name string) bool { return strings.EqualFold(name, "xkey-softpurge") })
	if o.Command == purge.Purge && !has(hard...)(r) {
		o.Command = purge.Expire
	}
	return readTags(r, o)
}

// readMagento refuses nothing, since Magento takes any answer for success. Its "everything" is for every host.
func readMagento(r *Request, o *Order) error {
	err := readTags(r, o)
	if err != nil || o.Paths != nil || r.Header.Has("X-Pool") {
		o.Hosts.All = true
		return readEverything(r, o)
	}
	return nil
}

// mendMagento completes the terms that older releases cut in two, at any bar of ((^|,)TAG(,|$)).
func mendMagento(pattern string) string {
	pattern = strings.TrimSuffix(strings.TrimPrefix(pattern, "$))|"), "|((^")
	if strings.HasPrefix(pattern, ",)") {
		pattern = "((^|" + pattern
	}
	if strings.HasSuffix(pattern, "(,") {
		pattern += "|$))"
	}
	return pattern
}

// edges are how senders say that a tag begins or ends here.
var edges = strings.NewReplacer(
	`(^|,)`, "|", `(^|\,)`, "|", `(^|\s)`, "|", `(^| )`, "|",
	`(,|$)`, "|", `(\,|$)`, "|", `($|,)`, "|", `($|\,)`, "|", `(\s|$)`, "|", `( |$)`, "|", `(,.+)?$`, "|",
	`\\`, `\\`, `\b`, "|",
)

var matchesAll = regexp.MustCompile(`^\^?\(?\.[*+]\)?\$?$`)

// literalsOf reads a|(b|c), and reports false for anything that matches more than it spells, or joins
// a group to its neighbour. A dot is taken for itself, since most senders escape nothing.
func literalsOf(expression string) (literals []string, ok bool) {
	var current []byte
	depth, afterGroup := 0, false
	for i := 0; i < len(expression); i++ {
		switch c := expression[i]; {
		case c == '|' || c == ')':
			literals, current, afterGroup = append(literals, string(current)), nil, c == ')'
			if c == ')' {
				depth--
			}
			if depth < 0 {
				return nil, false
			}
		case afterGroup, c == '(' && len(current) > 0, strings.IndexByte("*+?[]{}^$", c) >= 0:
			return nil, false
		case c == '(':
			depth++
		case c != '\\':
			current = append(current, c)
		case i+1 < len(expression) && !isAlphanumeric(expression[i+1]):
			i++
			current = append(current, expression[i])
		default:
			return nil, false
		}
	}
	return append(literals, string(current)), depth == 0
}

func isAlphanumeric(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' }
