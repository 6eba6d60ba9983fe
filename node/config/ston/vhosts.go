package ston

import (
	"net"
	"slices"
	"strconv"
	"strings"
)

// site is a vhost that is carried over.
type site struct {
	source *element
	name   string
	values settings
	listen []string
}

// vhosts adds the keys defaults, vhosts and listen to node.
func (im *importer) vhosts(root *element, inherited scope, folders *folder, node settings) {
	defaults := im.resolve(inherited).differing(vhostKeys, nil)
	var sites []site
	for _, vhost := range root.all("Vhost") {
		if s, ok := im.site(vhost, inherited, folders); ok {
			s.values = s.values.differing(vhostKeys, defaults)
			sites = append(sites, s)
		}
	}
	im.reportUntaken(folders, "it belongs to no vhost that was carried over")
	if fallback := im.one(root, "Default"); fallback != nil {
		if i := slices.IndexFunc(sites, func(s site) bool { return fallback.is(s.name) }); i >= 0 {
			sites[i].values["default"] = value{at: fallback.at, text: "on"}
		} else {
			im.leaveOut(fallback, "%s is no vhost that was carried over", fallback.text)
		}
	}
	node["defaults"] = value{fields: defaults}
	node["vhosts"] = value{at: root.at, items: []value{}}
	for _, s := range sites {
		node.add("vhosts", value{at: s.source.at, fields: s.values})
	}
	im.listen(sites, node)
}

func (im *importer) site(vhost *element, inherited scope, folders *folder) (site, bool) {
	name := im.one(vhost, "@Name")
	switch {
	case name == nil:
		im.leaveOut(vhost, "it has no Name")
		return site{}, false
	case !im.isActive(vhost, true):
		im.leaveOut(vhost, "%s is not Active", name.text)
		return site{}, false
	case strings.Contains(name.text, "/"):
		im.leaveOut(vhost, "%s has a path in its name, and tiercache picks a vhost by the Host alone", name.text)
		return site{}, false
	}
	own := im.overlay(inherited, vhost)
	s := site{source: vhost, name: strings.ToLower(name.text), values: im.resolve(own), listen: im.addressesOf(own.listen)}
	switch {
	case len(own.addresses) == 0:
		im.leaveOut(vhost, "%s has no Origin/Address", name.text)
		return site{}, false
	case len(s.listen) == 0:
		im.leaveOut(vhost, "%s listens nowhere, and tiercache would serve it on every port", name.text)
		return site{}, false
	}
	s.values["name"] = value{at: name.at, text: s.name}
	for _, alias := range vhost.filled("Alias") {
		for _, host := range splitList(strings.ToLower(alias.text)) {
			if strings.Contains(host, "/") {
				im.leaveOut(alias, "%s has a path, and tiercache picks a vhost by the Host alone", host)
			} else {
				s.values.add("aliases", value{at: alias.at, text: host})
			}
		}
	}
	if dir := im.take(folders, s.name); dir != "" {
		im.ruleLists(im.list(dir), own, s.values)
	}
	return s, true
}

// addressesOf gives Listen elements as normalized addresses, sorted.
func (im *importer) addressesOf(listens []*element) []string {
	if len(listens) == 0 {
		return []string{":80"}
	}
	var addresses []string
	for _, listen := range listens {
		if listen.is("OFF") {
			continue
		}
		for _, address := range splitList(strings.ToLower(listen.text)) {
			if _, err := strconv.ParseUint(address, 10, 16); err == nil {
				address = ":" + address
			}
			host, port, err := net.SplitHostPort(address)
			if err != nil {
				im.leaveOut(listen, "expected an address such as *:80, got %q", address)
				continue
			}
			if host == "*" || host == "0.0.0.0" {
				host = ""
			}
			addresses = append(addresses, net.JoinHostPort(host, port))
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// listen joins the vhosts' addresses, since in tiercache they belong to the node.
func (im *importer) listen(sites []site, node settings) {
	var all []string
	for _, s := range sites {
		all = append(all, s.listen...)
	}
	var opened []string
	for _, s := range sites {
		for _, address := range s.listen {
			_, port, _ := net.SplitHostPort(address)
			covered := address != ":"+port && slices.Contains(all, ":"+port)
			if !covered && !slices.Contains(opened, address) {
				opened = append(opened, address)
				node.add("listen", value{at: s.source.at, text: address})
			}
		}
	}
	if node["listen"].normalized() == setting("listen").Default {
		delete(node, "listen")
	}
	for _, s := range sites {
		more := slices.DeleteFunc(slices.Clone(opened), func(address string) bool { return slices.Contains(s.listen, address) })
		if len(more) > 0 {
			im.note(s.source.at, s.source.path(), "%s will also answer on %s: every vhost is served on every port", s.name, strings.Join(more, ", "))
		}
	}
}
