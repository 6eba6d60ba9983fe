package ston

import (
	"slices"
	"strings"

	"tiercache/tier/rules"
	"tiercache/tier/text"
)

// ruleFolders lists svc, and is nil without it.
func (im *importer) ruleFolders(top *folder) *folder {
	if svc := im.take(top, "svc"); svc != "" {
		return im.list(svc)
	}
	return nil
}

// listNames are the rule lists that are read: NAME.txt, or a MatchingList with that Target.
var listNames = []string{"acl", "bypass", "compression", "expires", "headers", "querystring", "throttling", "ttl"}

// matchingLists adds those of e to the inherited ones. A list of e's replaces the inherited one of its name.
func (im *importer) matchingLists(e *element, inherited map[string][]*element) map[string][]*element {
	lists := map[string][]*element{}
	for _, list := range slices.Concat(e.all("MatchingList"), e.all("Options/MatchingList"), e.all("OriginOptions/MatchingList")) {
		name := ""
		if target := im.one(list, "@Target"); target != nil {
			name = strings.TrimSuffix(strings.ToLower(target.text), ".txt")
		}
		if slices.Contains(listNames, name) {
			lists[name] = append(lists[name], list)
		} else {
			im.leaveOut(list, "expected a Target of %s, got %q", strings.Join(listNames, ", "), name)
		}
	}
	for name, list := range inherited {
		if lists[name] == nil {
			lists[name] = list
		}
	}
	return lists
}

// typedLines gives those that say something, less their comments.
func typedLines(first place, lines []string) (typed []value) {
	for i, line := range lines {
		if content, _ := text.CutComment(line); content != "" {
			typed = append(typed, value{at: place{first.file, first.line + i}, text: content})
		}
	}
	return typed
}

// lines gives e's own text and that of the elements in it, such as <Item>, in the order written.
func (e *element) lines() (lines []value) {
	from, at := 0, place{e.at.file, e.textLine}
	for _, child := range e.children {
		if strings.HasPrefix(child.name, "@") {
			continue
		}
		child.used = true
		lines = append(lines, typedLines(at, text.Lines(e.text[from:child.offset]))...)
		lines = append(lines, child.lines()...)
		from = child.offset
		if from > 0 {
			at = child.at
		}
	}
	return append(lines, typedLines(at, text.Lines(e.text[from:]))...)
}

// ruleSource is where one vhost's lists are.
type ruleSource struct {
	*importer
	dir    *folder // nil without one
	inline map[string][]*element
}

// read gives a list's lines, unless off names a switch that is OFF.
func (r ruleSource) read(name, off string) (list value) {
	var from []string
	for _, e := range r.inline[name] {
		lines := e.lines()
		if off != "" {
			r.note(e.at, e.path(), "left out: %s is OFF", off)
			continue
		}
		list.at, list.items, from = e.at, append(list.items, lines...), []string{"MatchingList"}
	}
	switch file := r.take(r.dir, name+".txt"); {
	case file == "":
	case off != "":
		r.note(place{file: file}, "", "left out: %s is OFF", off)
	default:
		if from != nil {
			r.note(place{file: file}, "", "the vhost also has a MatchingList for this, whose lines come first")
		}
		lines, _ := r.readLines(file)
		list.at, list.items, from = place{file: file}, append(list.items, typedLines(place{file, 1}, lines)...), append(from, name+".txt")
	}
	list.comment = "from " + strings.Join(from, " and ")
	return list
}

func unless(on bool, name string) string {
	if on {
		return ""
	}
	return name
}

// ruleLists writes the lines into the configuration, so that it does not depend on STON's directory.
func (r ruleSource) ruleLists(own scope, s *site) {
	r.addRules(s.values, "ttl.custom", r.withoutSchedules(r.read("ttl", "")))
	if queries := r.read("querystring", ""); own.recombines {
		r.recombination(queries.items, s.values)
	} else {
		r.addRules(s.values, "key.query_string_exceptions", queries)
	}
	r.addRules(s.values, "headers.rules", r.read("headers", unless(own.client.on || own.origin.on, "ModifyHeader")))
	r.addRules(s.values, "access.rules", r.read("acl", unless(own.accessControl, "AccessControl")))
	r.addRules(s.values, "bypass.rules", r.read("bypass", ""))
	r.addRules(s.values, "throttle.rules", r.read("throttling", unless(own.throttling, "Throttling")))
	r.keepSwitchedHeaders(own, s.values)
	r.expires(r.read("expires", unless(own.refreshExpires, "RefreshExpiresHeader")).items, own, s.values)
	r.compression(r.read("compression", unless(own.compression.is("ON"), "Compression")).items, own, s)
	r.reportUntaken(r.dir, "no equivalent")
}

// addRules puts a list's lines after those that the key has.
func (im *importer) addRules(into settings, key string, list value) {
	// Without one of these lists' lines, a response could reach the wrong client.
	protects := key == "access.rules" || key == "bypass.rules"
	var kept []value
	for _, line := range list.items {
		switch _, err := setting(vhostKeys + key).Normalize(line.text); {
		case err == nil:
		case protects:
			// A report can go unread. A node that will not start cannot.
			list.comment += "\nREWRITE OR REMOVE, or no node will start: " + printable(line.text)
		default:
			im.note(line.at, "", "left out: %v", err)
			continue
		}
		kept = append(kept, line)
	}
	if before := into[key]; len(kept) > 0 {
		if before.comment != "" {
			list.comment = before.comment + "\nthen " + list.comment
		}
		into[key] = value{at: list.at, items: slices.Concat(before.items, kept), comment: list.comment}
	}
}

// withoutSchedules keeps the TTL of a ttl.txt line that also names a time of day.
func (im *importer) withoutSchedules(list value) value {
	for i, line := range list.items {
		if fields, _ := rules.Fields(line.text); len(fields) > 2 && len(strings.Fields(fields[2])) == 2 {
			list.items[i].text = fields[0] + ", " + fields[1]
			im.note(line.at, "", "the time of day is left out: entries last for their whole TTL")
		}
	}
	return list
}

// isEveryURL reports whether a pattern is * or /*.
func isEveryURL(pattern string) bool {
	normalized, _ := rules.ParsePattern(pattern)
	return normalized == "*" || normalized == "/*"
}
