package dialect

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"tiercache/tier/object"
	"tiercache/tier/purge"
)

var (
	xkeyFields = []string{"xkey", "xkey-purge", "xkey-softpurge"}
	errNoTags  = errors.New("the request names no tag")
)

func refuseWithoutTags(*Request, *Order) error { return errNoTags }

func readEverything(_ *Request, o *Order) error {
	o.Paths, o.Tags, o.Hosts.Unnamed = everything, nil, true
	return nil
}

// listIn reads tags that stand side by side, in which no character is special.
func listIn(names ...string) func(*Request, *Order) error {
	return func(r *Request, o *Order) error {
		for _, list := range valuesOf(r, names) {
			o.Tags = slices.AppendSeq(o.Tags, object.TagWords(list))
		}
		o.Hosts.Unnamed = true
		if len(o.Tags) == 0 {
			return errNoTags
		}
		return nil
	}
}

func readKeys(r *Request, o *Order) error {
	if o.Command == purge.Purge && !has("xkey", "xkey-purge")(r) {
		o.Command = purge.Expire
	}
	return listIn(xkeyFields...)(r, o)
}

func expressionIn(names ...string) func(*Request, *Order) error {
	return func(r *Request, o *Order) error { return readExpressions(valuesOf(r, names), o) }
}

func tagFieldsOf(r *Request) []string { return slices.Concat(object.DefaultTagFields, r.TagFields) }

func hasTagField(r *Request) bool { return has(tagFieldsOf(r)...)(r) }

func readTagFields(r *Request, o *Order) error { return expressionIn(tagFieldsOf(r)...)(r, o) }

// readMagento refuses nothing, since Magento takes any answer for success. Its "everything" is for every host.
func readMagento(r *Request, o *Order) error {
	patterns := valuesOf(r, []string{"X-Magento-Tags-Pattern"})
	for i, pattern := range patterns {
		patterns[i] = mendMagento(pattern)
	}
	if err := readExpressions(patterns, o); err != nil || o.Paths != nil {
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

// readExpressions takes alternatives of literal tags, in any of the wrappers that senders put around them.
func readExpressions(expressions []string, o *Order) error {
	o.Hosts.Unnamed = true
	for _, expression := range expressions {
		if matchesAll.MatchString(expression) {
			return readEverything(nil, o)
		}
		literals, ok := literalsOf(edges.Replace(expression))
		if !ok {
			return unreadable("the tag expression", expression, "is not a list of tags")
		}
		for _, literal := range literals {
			o.Tags = slices.AppendSeq(o.Tags, object.TagWords(literal))
		}
	}
	if len(o.Tags) == 0 {
		return errNoTags
	}
	return nil
}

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
