package purge

import (
	"slices"
	"strings"

	"tiercache/tier/key"
)

// sitesIn finds what an entry names among a node's sites: by the host that the caller gave, and by the name of the issuer's vhost for it.
func (e *entry) sitesIn(sites Sites) (found []Site) {
	for _, host := range [...]string{e.host, e.vhost} {
		if site, ok := sites.Site(host); host != "" && ok && (len(found) == 0 || found[0].Name != site.Name) {
			found = append(found, site)
		}
	}
	return found
}

// resolve adds what the entry means under this node's settings to what it meant under the issuer's.
func (e *entry) resolve(sites Sites) {
	e.otherVhosts = nil // those of a node that passed it on
	for _, site := range e.sitesIn(sites) {
		if site.Name != e.vhost {
			e.otherVhosts = append(e.otherVhosts, site.Name)
		}
		e.widen(site.Key)
	}
}

// vhosts lists those whose keys the entry takes.
func (e *entry) vhosts() []string { return append([]string{e.vhost}, e.otherVhosts...) }

// groups lists the key groups that it names one by one.
func (e *entry) groups() (groups []string) {
	for _, vhost := range e.vhosts() {
		for _, url := range e.urls {
			groups = append(groups, vhost+url)
		}
	}
	return groups
}

func (e *entry) tagNames() (names []tagName) {
	if e.tag != "" {
		for _, vhost := range e.vhosts() {
			names = append(names, tagName{vhost, e.tag})
		}
	}
	return names
}

// widen adds the keys that the target has under some key rules. The issuer and each receiver
// add their own, so that a node whose settings differ still invalidates the object.
func (e *entry) widen(rules *key.Options) {
	if e.target == "" {
		return
	}
	urls, patterns := slices.Clone(e.urls), slices.Clone(e.patterns)
	for _, form := range equivalentURLs(e.target) {
		path, _, _ := strings.Cut(form, "?")
		if strings.Contains(form, "*") {
			patterns = append(patterns, rules.Patterns(form)...)
		} else {
			urls = append(urls, string(rules.AppendURL(nil, form)))
		}
		if !rules.Collective {
			continue
		}
		bare := string(rules.AppendURL(nil, path))
		patterns = append(patterns, bare+"?*")
		if strings.Contains(bare, "*") {
			patterns = append(patterns, bare)
		} else {
			urls = append(urls, bare)
		}
	}
	slices.Sort(urls)
	slices.Sort(patterns)
	e.urls, e.patterns = slices.Compact(urls), slices.Compact(patterns)
}

// equivalentURLs lists the URLs that a target stands for.
func equivalentURLs(target string) []string {
	all := []string{target}
	if strings.Contains(target, "%7C") {
		// A raw | separates targets, so this is the one way to name a URL that has one.
		all = append(all, strings.ReplaceAll(target, "%7C", "|"))
	}
	path, query, hasQuery := strings.Cut(target, "?")
	if dir, name, streamed := strings.Cut(path, "/mp4:"); streamed && name != "" {
		file := dir + "/" + strings.TrimSuffix(name, "/playlist.m3u8")
		all = append(all, file)
		if hasQuery {
			all = append(all, file+"?"+query)
		}
	}
	return all
}
