package ston

import (
	"maps"
	"path"
	"slices"
	"strings"

	"tiercache/tier/rules"
)

// routeSections are those that a route may have.
var routeSections = []string{"origin", "ttl", "bypass", "headers", "compress"}

// routes gives those of a site: its sub-paths, and then the patterns that it compresses.
func (im *importer) routes(s *site, sites []*site) (routes []value) {
	var matches []string
	add := func(at place, pattern string, fields settings) {
		if match, _ := rules.ParsePattern(pattern); !slices.Contains(matches, match) {
			fields["match"] = value{at: at, text: match}
			matches, routes = append(matches, match), append(routes, value{at: at, fields: fields})
		}
	}
	for _, sub := range s.source.all("Sub") {
		if !im.isActive(sub, true) {
			im.leaveOut(sub, "it is not Active")
			continue
		}
		for _, p := range sub.all("Path") {
			if fields := im.subPath(p, s, sites); fields != nil {
				add(p.at, subPattern(p.text), fields)
			}
		}
	}
	for _, line := range s.compressed {
		add(line.at, line.text, settings{"compress.enabled": {text: "on"}})
	}
	return routes
}

// subPattern reads a directory as its tree. STON supplies the slashes around one.
func subPattern(written string) string {
	pattern := "/" + strings.TrimPrefix(written, "/")
	if strings.Contains(pattern, "*") || path.Ext(pattern) != "" {
		return pattern
	}
	return strings.TrimSuffix(pattern, "/") + "/*"
}

// subPath gives the settings of a route that does what the named vhost does. It is nil where none can.
func (im *importer) subPath(p *element, s *site, sites []*site) settings {
	leaveOut := func(why string) settings {
		im.leaveOut(p, "%s stays with the origin of %s, since %s", p.text, s.name, why)
		return nil
	}
	var target *site
	if name := im.one(p, "@Vhost"); name != nil {
		target = siteNamed(sites, name.text)
	}
	if _, err := rules.ParsePattern(subPattern(p.text)); err != nil || p.text == "" {
		return leaveOut("it is not one path or pattern")
	} else if target == nil {
		return leaveOut("it names no vhost with an origin")
	}
	access, ok := withRefusals(s.values, target.values, subPattern(p.text))
	if !ok {
		return leaveOut("a route cannot have the access rules of " + target.name)
	}
	route, shared := settings{}, []string{}
	for _, key := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(s.values)), maps.Keys(target.values))))) {
		section, _, _ := strings.Cut(key, ".")
		switch theirs := target.values.inEffect(key); {
		case theirs.equal(s.values.inEffect(key)), section == "name", section == "aliases", section == "default":
		case section == "compress" && key != "compress.enabled" && !target.compresses():
		case slices.Contains(routeSections, section):
			route[key] = theirs
		case section == "key" && !sharesLess(s.values, target.values, key):
			return leaveOut("a route cannot have the " + key + " of " + target.name)
		default:
			shared = append(shared, key)
		}
	}
	s.values["access.rules"] = access
	im.routeOrigin(p, target, route)
	if len(target.compressed) > 0 {
		route["compress.enabled"], route["compress.types"] = value{text: "on"}, settings{}.inEffect("compress.types")
		im.note(p.at, p.path(), "%s is compressed by type, not by the compression.txt of %s", p.text, target.name)
	}
	if len(target.source.all("Sub")) > 0 {
		im.note(p.at, p.path(), "the Sub of %s is not followed from here", target.name)
	}
	if !strings.Contains(subPattern(p.text), "*") {
		im.note(p.at, p.path(), "%s is read as one file; if it is a directory, add /* to the route's match and to the rules for it", p.text)
	}
	if len(shared) > 0 {
		im.note(p.at, p.path(), "%s goes by the %s of %s, which differ from those of %s", p.text, strings.Join(shared, ", "), s.name, target.name)
	}
	im.note(p.at, p.path(), "%s is now a route: it is stored, purged and counted under %s", p.text, s.name)
	return route
}

// routeOrigin names the target's servers in full, since a route with addresses inherits only some of what goes with them.
func (im *importer) routeOrigin(p *element, target *site, route settings) {
	maps.DeleteFunc(route, func(key string, _ value) bool { return strings.HasPrefix(key, "origin.s3.") })
	for key, v := range target.values {
		if v.normalized() != "" && slices.Contains([]string{"origin.addresses", "origin.standby", "origin.host"}, key) ||
			key == "origin.health_checks" || strings.HasPrefix(key, "origin.s3.") {
			route[key] = v
		}
	}
	switch byIP, byName := target.servers(); {
	case route["origin.host"].text != "" || target.isBucket() || len(byIP) == 0:
	case byName == 0:
		route["origin.host"] = value{text: target.name}
	default:
		im.note(p.at, p.path(), "the servers of %s that are given by IP do not get that name as Host", target.name)
	}
}

// inEffect is a vhost's value, or else the default.
func (s settings) inEffect(key string) value {
	if v, given := s[key]; given {
		return v
	}
	usual := setting(vhostKeys + key)
	if !usual.IsList() {
		return value{text: usual.Default}
	}
	list := value{items: []value{}}
	for _, item := range splitList(usual.Default) {
		list.items = append(list.items, value{text: item})
	}
	return list
}

// withRefusals gives own's access rules and, for the pattern's URLs, those of target. It is false where own would still admit more.
func withRefusals(own, target settings, pattern string) (value, bool) {
	list, theirs, common := own["access.rules"], target["access.rules"].items, 0
	for common < min(len(list.items), len(theirs)) && list.items[common].equal(theirs[common]) {
		common++
	}
	sameDefault := own["access.default"].text == target["access.default"].text
	if target["access.default"].text == "deny" {
		return list, sameDefault && list.equal(target["access.rules"])
	}
	var added []value
	for _, line := range theirs[common:] {
		fields, _ := rules.Fields(line.text)
		if len(fields) < 2 {
			line.text += ", deny"
		} else if strings.EqualFold(fields[1], "allow") {
			return list, false // it would let its requests past own's rules too
		}
		added = append(added, value{at: line.at, text: "$URL[" + pattern + "] & " + line.text})
	}
	if added != nil {
		list.items = slices.Concat(list.items[:common], added, list.items[common:])
		list.comment = strings.TrimSpace(list.comment + "\nwith those of " + target["name"].text + " for " + printable(pattern))
	}
	return list, sameDefault || !slices.ContainsFunc(theirs[:common], hasNoAction)
}

func hasNoAction(line value) bool {
	fields, _ := rules.Fields(line.text)
	return len(fields) < 2
}

// sharesLess reports whether own's value of a key setting keeps apart all the requests that target's does.
func sharesLess(own, target settings, key string) bool {
	switch key {
	case "key.headers", "key.cookies":
		return len(target[key].items) == 0
	case "key.query_string_exceptions":
		return len(own[key].items) == 0 && own.inEffect("key.apply_query_string").text == "on"
	case "key.collective", "key.sort_query":
		return true
	}
	return own.inEffect(key).equal(settings{}.inEffect(key))
}
