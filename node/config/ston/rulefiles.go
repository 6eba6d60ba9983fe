package ston

import (
	"tiercache/tier/rules"
)

// ruleFolders lists svc, and is nil without it.
func (im *importer) ruleFolders(top *folder) *folder {
	if svc := im.take(top, "svc"); svc != "" {
		return im.list(svc)
	}
	return nil
}

// ruleList is one of a vhost's text files.
type ruleList struct {
	file, key string
	off       string // the switch that is OFF, if one is
	protects  bool   // without one of its lines, a response could reach the wrong client
}

// ruleLists writes the lines into the configuration, so that it does not depend on STON's directory.
func (im *importer) ruleLists(dir *folder, s scope, into settings) {
	unless := func(on bool, name string) string {
		if on {
			return ""
		}
		return name
	}
	for _, list := range []ruleList{
		{file: "ttl.txt", key: "ttl.custom"},
		{file: "querystring.txt", key: "key.query_string_exceptions"},
		{file: "headers.txt", key: "headers.rules", off: unless(s.client.on || s.origin.on, "ModifyHeader")},
		{file: "acl.txt", key: "access.rules", off: unless(s.accessControl, "AccessControl"), protects: true},
		{file: "bypass.txt", key: "bypass.rules", protects: true},
		{file: "throttling.txt", key: "throttle.rules", off: unless(s.throttling, "Throttling")},
	} {
		switch file := im.take(dir, list.file); {
		case file == "":
		case list.off != "":
			im.note(place{file: file}, "", "left out: %s is OFF", list.off)
		default:
			im.readRules(file, list, into)
		}
	}
	im.keepSwitchedHeaders(s, into)
	im.reportUntaken(dir, "no equivalent")
}

func (im *importer) readRules(file string, list ruleList, into settings) {
	lines, _ := im.readLines(file)
	s, kept := setting(vhostKeys+list.key), value{at: place{file: file}, items: []value{}, comment: "from " + list.file}
	for i, line := range lines {
		if !rules.IsRule(line) {
			continue
		}
		switch rule, err := s.Normalize(line); {
		case err == nil:
			kept.items = append(kept.items, value{at: place{file, i + 1}, text: rule})
		case list.protects:
			// A report can go unread. A node that will not start cannot.
			kept.items = append(kept.items, value{at: place{file, i + 1}, text: rule})
			kept.comment += "\nREWRITE OR REMOVE, or no node will start: " + printable(rule)
		default:
			im.note(place{file, i + 1}, "", "left out: %v", err)
		}
	}
	if len(kept.items) > 0 {
		into[list.key] = kept
	}
}

// keepSwitchedHeaders drops the lines whose ModifyHeader is OFF, and makes one first_only of STON's two.
func (im *importer) keepSwitchedHeaders(s scope, into settings) {
	const key = "headers.rules"
	list := into[key]
	var kept []value
	counts := map[rules.Target]int{}
	for _, line := range list.items {
		rule, _ := rules.ParseHeaderRule(line.text) // it was read once already
		switch toOrigin := rule.Target() == rules.OriginRequest; {
		case toOrigin && !s.origin.on:
			im.note(line.at, "", "left out: OriginOptions/ModifyHeader is OFF")
		case !toOrigin && !s.client.on:
			im.note(line.at, "", "left out: Options/ModifyHeader is OFF")
		default:
			kept = append(kept, line)
			counts[rule.Target()]++
		}
	}
	list.items = kept
	if len(kept) == 0 {
		delete(into, key)
		return
	}
	into[key] = list

	// FirstOnly matters only where a message has several lines.
	clientCares := counts[rules.ClientRequest] > 1 || counts[rules.ClientResponse] > 1
	originCares := counts[rules.OriginRequest] > 1
	firstOnly := s.client.firstOnly
	if !clientCares && counts[rules.OriginRequest] > 0 {
		firstOnly = s.origin.firstOnly
	}
	if clientCares && originCares && s.client.firstOnly != s.origin.firstOnly {
		im.note(list.at, "", "the FirstOnly of OriginOptions is left out: headers.first_only is one switch, and follows that of Options")
	}
	if firstOnly {
		into["headers.first_only"] = value{text: "on"}
	}
}
