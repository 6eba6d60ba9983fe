package vhost

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"tiercache/tier/object"
	"tiercache/tier/origin"
	"tiercache/tier/signing"
)

// Route is a vhost's settings for some of its URLs.
type Route struct {
	Match   string // a URL pattern, spelled as keys are
	Options Options
}

// RouteFor gives the vhost as it is for the URL of a key. Going by the key, no other spelling can choose another route for the same entry.
func (v *Vhost) RouteFor(url string) *Vhost {
	for _, route := range v.routed {
		if v.Key.Matches(route.Match, url) {
			return route
		}
	}
	return v
}

// SharesServersWith reports whether a request for url could go to one of v's origin servers. Only another route's can be told apart.
func (v *Vhost) SharesServersWith(url string) bool {
	other := cmp.Or(v.routeOf, v).RouteFor(string(v.Key.AppendURL(nil, url)))
	return other == v || slices.ContainsFunc(other.Origin.Addresses, func(address string) bool { return slices.Contains(v.Origin.Addresses, address) })
}

// Title is the vhost's name, followed by the pattern of a route.
func (v *Vhost) Title() string { return v.Name + v.Match }

// WithOrigins lists the vhost, and those of its routes that have origin settings of their own.
func (v *Vhost) WithOrigins() []*Vhost {
	return append([]*Vhost{v}, slices.DeleteFunc(slices.Clone(v.routed), func(route *Vhost) bool { return route.Upstream == v.Upstream })...)
}

// builder makes a vhost and its routes.
type builder struct {
	env      origin.Env
	allHosts uint64
	previous *Vhost // nil for a new one
}

// build must be followed by close, even after an error.
func (b builder) build(options *Options) (v *Vhost, err error) {
	counters := new(Counters)
	if b.previous != nil {
		counters = b.previous.Counters
	}
	v = b.derive(options, "", counters)
	v.Signing, err = signing.NewChecker(&v.SignedURLs)
	if err == nil {
		err = b.connect(v)
	}
	for i := 0; err == nil && i < len(options.Routes); i++ {
		route := b.derive(&options.Routes[i].Options, options.Routes[i].Match, counters)
		route.routeOf, route.Signing, route.Upstream, v.routed = v, v.Signing, v.Upstream, append(v.routed, route)
		if !reflect.DeepEqual(route.Origin, v.Origin) {
			err = b.connect(route)
		}
	}
	return v, err
}

func (b builder) derive(options *Options, match string, counters *Counters) *Vhost {
	v := &Vhost{Options: *options, Match: match, Counters: counters, Steering: newSteering(options), Meaning: meaningOf(options)}
	v.hosts = fmt.Sprintf("%x %t", v.Meaning.Hosts, v.Default)
	if v.takesOtherHosts() {
		v.Meaning.Others = b.allHosts
	}
	v.MeaningText, v.URLRules = v.Meaning.String(), v.Key.URLRules()
	v.TagFields, v.Rewriter = object.NewTagFields(v.Purge.TagHeaders), origin.NewRewriter(&v.Origin)
	return v
}

// connect gives v an origin of its own, which carries on the health of the one that it replaces.
func (b builder) connect(v *Vhost) error {
	env := b.env
	env.Route = v.Match
	if b.previous != nil {
		for _, old := range b.previous.WithOrigins() {
			if old.Match == v.Match {
				env.Previous = old.Upstream
			}
		}
	}
	upstream, err := origin.New(v.Name, v.Origin, env)
	if err != nil {
		return fmt.Errorf("vhost %s: %w", v.Title(), err)
	}
	v.Upstream = upstream
	return nil
}

func (v *Vhost) close() {
	for _, each := range v.WithOrigins() {
		if each.Upstream != nil {
			each.Upstream.Close()
		}
	}
}
