package history

import (
	"fmt"
	"slices"
	"strings"
)

// vhost serves a site. The first host is its name, and the rest are aliases.
type vhost struct {
	site  site
	hosts []string
}

// settings are what decides a request's key. They use nothing that the last release lacks.
type settings struct {
	name   string
	vhosts []vhost // besides the default one
	key    string  // as YAML
	keyURL func(target string) string
	// touches is an address, of any object, that these give another key than the usual settings do.
	touches address
}

var (
	shopVhost = vhost{shop, []string{shopHost, wwwHost, imageHost}}
	blogVhost = vhost{blog, []string{blogHost}}

	usual = withVhosts("the usual settings", "", shopVhost, blogVhost)

	foldedCase   = withKey("folded case", capitalized, "case_sensitive: off", strings.ToLower)
	droppedQuery = withKey("a dropped query", sized, "apply_query_string: off", upTo("?"))
	ignoredParam = withKey("an ignored parameter", sizedAndReferred, "ignore_params: [ref]", upTo("&ref="))
	swappedName  = withVhosts("a swapped name", shopHost, vhost{shop, []string{wwwHost, shopHost, imageHost}}, blogVhost)
	newName      = withVhosts("a new name", shopHost, vhost{shop, []string{"store.test", shopHost, wwwHost, imageHost}}, blogVhost)
	movedAlias   = withVhosts("a moved alias", imageHost, vhost{shop, []string{shopHost, wwwHost}}, vhost{blog, []string{blogHost, imageHost}})
	removedVhost = withVhosts("a removed vhost", blogHost, shopVhost)

	changedSettings = []*settings{foldedCase, droppedQuery, ignoredParam, swappedName, newName, movedAlias, removedVhost}
)

func withVhosts(name, touches string, vhosts ...vhost) *settings {
	return &settings{name: name, vhosts: vhosts, keyURL: func(target string) string { return target }, touches: address{host: touches}}
}

func withKey(name string, touches spelling, key string, keyURL func(string) string) *settings {
	return &settings{name: name, vhosts: usual.vhosts, key: key, keyURL: keyURL, touches: address{host: shopHost, spelling: touches}}
}

func upTo(separator string) func(string) string {
	return func(target string) string {
		before, _, _ := strings.Cut(target, separator)
		return before
	}
}

func (s *settings) siteOf(host string) site {
	for _, v := range s.vhosts {
		if slices.Contains(v.hosts, host) {
			return v.site
		}
	}
	return catchAll
}

// resolve is what a node with these settings must give for an address, whatever those of its parent.
func (s *settings) resolve(a address) resource {
	return resource{s.siteOf(a.host), s.keyURL(a.target())}
}

// alwaysAliases reports whether two hosts share their entries under all settings, so that a purge of one must take the other.
func alwaysAliases(one, other string) bool {
	parts := func(s *settings) bool { return s.siteOf(one) != s.siteOf(other) }
	return !parts(usual) && !slices.ContainsFunc(changedSettings, parts)
}

// config is a node's file. The origins are always up, and no pause outlasts their timeouts, so the promise's one exception never applies.
func (s *settings) config(o *origins, cluster ...string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "vhosts:\n  - {name: default.test, default: on, origin: {addresses: [%s]}}\n", o.addresses[catchAll])
	for _, v := range s.vhosts {
		fmt.Fprintf(&text, "  - {name: %s, aliases: [%s], origin: {addresses: [%s]}}\n", v.hosts[0], strings.Join(v.hosts[1:], ", "), o.addresses[v.site])
	}
	fmt.Fprintf(&text, "defaults: {key: {%s}, origin: {connect_timeout: 120, receive_timeout: 120}, ttl: {refresh_expired: off}}\n", s.key)
	fmt.Fprintf(&text, "cluster: {purge_timeout: 300ms, %s}\nshutdown_timeout: 1s\n", strings.Join(cluster, ", "))
	return text.String()
}
