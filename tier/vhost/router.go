// Package vhost owns the sites that a node serves: their settings, their counters,
// and which of them takes a Host. A Vhost's settings never change; a reload makes
// new ones and swaps them all at once.
package vhost

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"tiercache/tier/glob"
	"tiercache/tier/object"
	"tiercache/tier/origin"
	"tiercache/tier/peerproto"
	"tiercache/tier/purge"
	"tiercache/tier/signing"
)

// Vhost is one site: its settings, its origin and its counters.
type Vhost struct {
	Options
	Match     string // of the route that these settings are for; "" for the vhost's own
	routed    []*Vhost
	routeOf   *Vhost           // nil for the vhost's own settings
	Signing   *signing.Checker // nil without signed URLs
	Upstream  *origin.Origin
	Rewriter  *origin.Rewriter
	Counters  *Counters
	Steering  Steering
	TagFields object.TagFields

	Meaning     peerproto.Meaning
	MeaningText string
	hosts       string // purge.Site.Hosts
	URLRules    string // Key.URLRules
}

// Routes is an immutable set of vhosts, with the proxies that are trusted.
type Routes struct {
	tokenParams []string

	vhosts    []*Vhost
	byName    map[string]*Vhost
	byHost    map[string]*Vhost // names and exact aliases
	wildcards []wildcard
	fallback  *Vhost
	trusted   []netip.Prefix
}

type wildcard struct {
	pattern string
	vhost   *Vhost
}

// Router holds the routes in force. A reload swaps one pointer.
type Router struct{ routes atomic.Pointer[Routes] }

// Build makes routes that carry on the counters and origin health of those in force.
// Either Install or Close must follow.
func (r *Router) Build(options []Options, trusted []netip.Prefix, env origin.Env) (*Routes, error) {
	routes := &Routes{byName: map[string]*Vhost{}, byHost: map[string]*Vhost{}, trusted: trusted}
	current := r.routes.Load()
	var allHosts uint64
	for i := range options {
		allHosts += meaningOf(&options[i]).Hosts
	}
	for i := range options {
		b := builder{env: env, allHosts: allHosts}
		if current != nil {
			b.previous = current.byName[options[i].Name]
		}
		v, err := b.build(&options[i])
		routes.add(v)
		if err != nil {
			routes.Close()
			return nil, err
		}
	}
	return routes, nil
}

func (r *Routes) add(v *Vhost) {
	r.vhosts = append(r.vhosts, v)
	r.byName[v.Name], r.byHost[v.Name] = v, v
	for _, alias := range v.Aliases {
		if strings.Contains(alias, "*") {
			r.wildcards = append(r.wildcards, wildcard{alias, v})
		} else if r.byHost[alias] == nil {
			r.byHost[alias] = v
		}
	}
	if v.Signing != nil && !slices.Contains(r.tokenParams, v.Signing.Param) {
		r.tokenParams = append(r.tokenParams, v.Signing.Param)
	}
	// The most specific wildcard wins, whatever the order of the file.
	slices.SortStableFunc(r.wildcards, func(a, b wildcard) int { return cmp.Compare(len(b.pattern), len(a.pattern)) })
	if v.Default {
		r.fallback = v
	}
}

// Close stops the origins' background work. Requests under way finish.
func (r *Routes) Close() {
	for _, v := range r.vhosts {
		v.close()
	}
}

// Install puts routes in force and closes those that they replace.
func (r *Router) Install(routes *Routes) {
	if old := r.routes.Swap(routes); old != nil {
		old.Close()
	}
}

// Close closes the routes in force.
func (r *Router) Close() { r.routes.Load().Close() }

// Routes returns those in force.
func (r *Router) Routes() *Routes { return r.routes.Load() }

// Vhosts lists the vhosts in the order of the configuration.
func (r *Router) Vhosts() []*Vhost { return r.routes.Load().vhosts }

// Site and All are those of the routes in force.
func (r *Router) Site(host string) (purge.Site, bool) { return r.Routes().Site(host) }
func (r *Router) All() []purge.Site                   { return r.Routes().All() }

// Site finds the vhost that a purge target's host names.
func (r *Routes) Site(host string) (purge.Site, bool) { return r.Find(host).site() }

// All lists the vhosts for the purge service.
func (r *Routes) All() []purge.Site {
	var sites []purge.Site
	for _, v := range r.vhosts {
		site, _ := v.site()
		sites = append(sites, site)
	}
	return sites
}

// HasName reports whether a Hostname is the vhost's name or one of its aliases.
func (v *Vhost) HasName(host string) bool {
	return host == v.Name || slices.ContainsFunc(v.Aliases, func(alias string) bool { return glob.Match(alias, host) })
}

func (v *Vhost) takesOtherHosts() bool {
	return v.Default || strings.Contains(strings.Join(v.Aliases, ""), "*")
}

func (v *Vhost) site() (purge.Site, bool) {
	if v == nil {
		return purge.Site{}, false
	}
	whole := slices.ContainsFunc(v.WithOrigins(), func(each *Vhost) bool { return each.Origin.WholeClientRequest })
	return purge.Site{Name: v.Name, Key: &v.Key, Policy: v.Purge, Hosts: v.hosts, WholeClientRequest: whole, TokenParam: v.TokenParam()}, true
}

// TokenParam is the name under which it takes the token of a signed URL, or "".
func (v *Vhost) TokenParam() string {
	if v.Signing == nil {
		return ""
	}
	return v.Signing.Param
}

// TokenParams are the names under which any vhost takes the token of a signed URL.
func (r *Routes) TokenParams() []string { return r.tokenParams }

// TrustedProxies are the senders whose forwarding fields are accepted.
func (r *Routes) TrustedProxies() []netip.Prefix { return r.trusted }

// Find returns the vhost that takes a Host, or nil.
func (r *Routes) Find(host string) *Vhost {
	if len(r.vhosts) == 1 && r.fallback != nil {
		return r.fallback
	}
	host = Hostname(host)
	if v := r.byHost[host]; v != nil {
		return v
	}
	for _, w := range r.wildcards {
		if glob.Match(w.pattern, host) {
			return w.vhost
		}
	}
	return r.fallback
}

// Taking gives those of some vhosts' settings that a node would choose for a Host: one, or none.
func Taking(options []Options, host string) []Options {
	routes := &Routes{byName: map[string]*Vhost{}, byHost: map[string]*Vhost{}}
	for i := range options {
		routes.add(&Vhost{Options: options[i]})
	}
	if v := routes.Find(host); v != nil {
		return []Options{v.Options}
	}
	return nil
}

// Hostname drops a Host's port and final dot, and lowers its case.
func Hostname(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
