package ston

import (
	"slices"
	"strings"
)

// site is a vhost that has an origin.
type site struct {
	source     *element
	name       string
	values     settings // all that hold for it
	listen     []string // empty for one that only another's Sub reaches
	compressed []value  // patterns, unless it compresses every URL or none
	hosts      []string // its name, and those of its facades
}

// vhosts adds the keys defaults, vhosts and listen to node.
func (im *importer) vhosts(root *element, inherited scope, folders *folder, node settings) {
	defaults := im.resolve(inherited).differing(vhostKeys, nil)
	var sites []*site
	var facades []*element
	for _, vhost := range root.all("Vhost") {
		if facadeOf(im.one(vhost, "@Status")) != "" {
			facades = append(facades, vhost)
		} else if s := im.site(vhost, inherited, folders); s != nil {
			sites = append(sites, s)
		}
	}
	served := slices.DeleteFunc(slices.Clone(sites), func(s *site) bool { return len(s.listen) == 0 })
	for _, facade := range facades {
		im.facade(facade, served)
	}
	im.reportUntaken(folders, "it belongs to no vhost that was carried over")
	if fallback := im.one(root, "Default"); fallback != nil {
		if s := siteNamed(served, fallback.text); s != nil {
			s.values["default"] = value{at: fallback.at, text: "on"}
		} else {
			im.leaveOut(fallback, "%s is no vhost that was carried over", fallback.text)
		}
	}
	node["defaults"] = value{fields: defaults}
	node["vhosts"] = value{at: root.at, items: []value{}}
	for _, s := range served {
		routes := im.routes(s, sites) // they may add to its access rules
		own := s.values.differing(vhostKeys, defaults)
		for _, route := range routes {
			own.add("routes", route)
		}
		node.add("vhosts", value{at: s.source.at, fields: own})
	}
	im.listen(served, node)
}

func siteNamed(sites []*site, name string) *site {
	if i := slices.IndexFunc(sites, func(s *site) bool { return slices.Contains(s.hosts, strings.ToLower(name)) }); i >= 0 {
		return sites[i]
	}
	return nil
}

// site is nil for a vhost that is left out.
func (im *importer) site(vhost *element, inherited scope, folders *folder) *site {
	name, status := im.one(vhost, "@Name"), im.one(vhost, "@Status")
	shares := status.is("share") || status != nil && strings.HasPrefix(strings.ToLower(status.text), "share:")
	switch {
	case name == nil:
		im.leaveOut(vhost, "it has no Name")
		return nil
	case !shares && !im.isActive(vhost, true):
		im.leaveOut(vhost, "%s is not Active", name.text)
		return nil
	case strings.Contains(name.text, "/"):
		im.leaveOut(vhost, "%s has a path in its name, and tiercache picks a vhost by the Host alone", name.text)
		return nil
	case shares:
		im.note(status.at, status.path(), "%s shares no objects with other vhosts, so it is fetched and purged by itself", name.text)
	}
	own := im.overlay(inherited, vhost)
	if len(own.addresses) == 0 {
		im.leaveOut(vhost, "%s has no Origin/Address", name.text)
		return nil
	}
	s := &site{source: vhost, name: strings.ToLower(name.text), values: im.resolve(own), listen: im.addressesOf(own)}
	s.values["name"], s.hosts = value{at: name.at, text: s.name}, []string{s.name}
	if len(s.listen) == 0 {
		im.note(vhost.at, vhost.path(), "left out: %s listens nowhere, and tiercache would serve it on every port", name.text)
	}
	im.aliases(vhost, s)
	im.bucket(own.bucket, s)
	im.keepPortInHost(s)
	if own.customKey {
		im.customKey(own.keyItems, s.values)
	}
	lists := ruleSource{importer: im, inline: own.lists}
	if dir := im.take(folders, s.name); dir != "" {
		lists.dir = im.list(dir)
	}
	lists.ruleLists(own, s)
	return s
}

func (im *importer) aliases(vhost *element, s *site) {
	for _, alias := range vhost.filled("Alias") {
		for _, host := range splitList(strings.ToLower(alias.text)) {
			if strings.Contains(host, "/") {
				im.leaveOut(alias, "%s has a path, and tiercache picks a vhost by the Host alone", host)
			} else {
				s.values.add("aliases", value{at: alias.at, text: host})
			}
		}
	}
}

// facadeOf gives the NAME in a Status of facade:NAME. The element may be nil.
func facadeOf(status *element) string {
	if status == nil {
		return ""
	}
	if kind, name, _ := strings.Cut(status.text, ":"); strings.EqualFold(strings.TrimSpace(kind), "facade") {
		return strings.TrimSpace(name)
	}
	return ""
}

func (im *importer) facade(vhost *element, sites []*site) {
	name, of := im.one(vhost, "@Name"), facadeOf(im.one(vhost, "@Status"))
	s := siteNamed(sites, of)
	if name == nil || s == nil || strings.Contains(name.text, "/") {
		im.leaveOut(vhost, "a facade needs a host as its Name, and %s to be carried over", of)
		return
	}
	host := strings.ToLower(name.text)
	s.hosts = append(s.hosts, host)
	s.values.add("aliases", value{at: name.at, text: host})
	im.aliases(vhost, s)
	im.note(vhost.at, vhost.path(), "%s is now an alias of %s, and has its settings, statistics and log", host, s.name)
}
