package ston

import (
	"cmp"
	"slices"
	"strings"

	"tiercache/tier/rules"
)

func (im *importer) readKeyOptions(e *element, s *scope) {
	if mode := im.one(e, "Options/ApplyQueryString"); mode != nil {
		s.recombines = mode.is("MATCH")
		written := mode.text
		if s.recombines {
			written = "on"
		}
		im.set(s.values, vhostKeys, "key.apply_query_string", mode, written)
	}
	for _, custom := range e.all("Options/CustomKey") {
		s.customKey = im.isActive(custom, s.customKey)
		var items []keyItem
		for _, item := range custom.all("Item") {
			items = append(items, im.keyItem(item))
		}
		if len(items) > 0 {
			s.keyItems = items
		}
	}
}

// keyItem is an Item of CustomKey.
type keyItem struct {
	source  *element
	pattern string
	fields  []value // such as User-Agent, Cookie:a;b or Accept: @image/webp
}

func (im *importer) keyItem(e *element) keyItem {
	item := keyItem{source: e, pattern: "*"}
	if pattern := cmp.Or(im.one(e, "Pattern"), im.one(e, "@Pattern")); pattern != nil {
		item.pattern = pattern.text
	}
	for _, headers := range slices.Concat(e.all("Headers"), e.all("@Headers")) {
		for _, line := range headers.lines() {
			for field := range strings.FieldsFuncSeq(line.text, func(c rune) bool { return c == ',' || c == '|' }) {
				// What begins with @ is one more token of the field before it.
				if field = strings.TrimSpace(field); field != "" && field[0] != '@' {
					item.fields = append(item.fields, value{at: line.at, text: field})
				}
			}
		}
	}
	return item
}

// customKey puts every item's fields in every key. A key that is finer than STON's costs hits, but mixes up no responses.
func (im *importer) customKey(items []keyItem, into settings) {
	add := func(key string, at place, name string) {
		if !slices.ContainsFunc(into[key].items, func(v value) bool { return v.text == name }) {
			into.add(key, value{at: at, text: name})
		}
	}
	for _, item := range items {
		at, path := item.source.at, item.source.path()
		if !isEveryURL(item.pattern) {
			im.note(at, path, "its fields are in the key of every URL, not only of %s", item.pattern)
		}
		for _, field := range item.fields {
			name, parts, hasParts := strings.Cut(field.text, ":")
			switch name = strings.TrimSpace(name); {
			case strings.EqualFold(name, "Cookie") && hasParts:
				for _, cookie := range splitList(strings.ReplaceAll(parts, ";", ",")) {
					add("key.cookies", field.at, cookie)
				}
			case strings.EqualFold(name, "Cookie"):
				add("key.cookies", field.at, "*")
			default:
				add("key.headers", field.at, name)
				if hasParts {
					im.note(at, path, "the whole of %s is in the key, not only the tokens that are named", name)
				}
			}
		}
		if isEveryURL(item.pattern) {
			return // the first that matches decides
		}
	}
}

// recombination reads querystring.txt under MATCH. A vhost has one list of parameters, so only a first line for every URL can be kept.
func (im *importer) recombination(lines []value, into settings) {
	for i, line := range lines {
		fields, _ := rules.Fields(line.text)
		switch {
		case len(fields) != 2:
			im.note(line.at, "", `left out: expected "pattern, a&b" or "pattern, -a&b"`)
		case i > 0 || !isEveryURL(fields[0]):
			im.note(line.at, "", "left out: key.only_params and key.ignore_params hold for a whole vhost, and not for %s alone", fields[0])
		default:
			im.keepParameters(line.at, fields[1], into)
		}
	}
}

func (im *importer) keepParameters(at place, list string, into settings) {
	list, drops := strings.CutPrefix(list, "-")
	names := splitList(strings.ReplaceAll(strings.TrimPrefix(list, "+"), "&", ","))
	key := "key.ignore_params"
	switch {
	case len(names) == 0:
		im.note(at, "", "left out: it names no parameter")
	case !drops:
		key, into["key.sort_query"] = "key.only_params", value{text: "on"}
		if !slices.IsSorted(names) {
			im.note(at, "", "the origin gets these parameters in the order of their names")
		}
	}
	for _, name := range names {
		into.add(key, value{at: at, text: name})
	}
}
