package vhost

import (
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"tiercache/tier/peerproto"
)

func meaningOf(o *Options) peerproto.Meaning {
	hosts := slices.Compact(slices.Sorted(slices.Values(append([]string{o.Name}, o.Aliases...))))
	m := peerproto.Meaning{
		Hosts: xxh3.HashString(fmt.Sprint(hosts)), Bypass: o.Bypass.Digest(), Edits: o.Headers.RequestDigest(), ByHost: o.Origin.ForwardsHost(),
		URLs: xxh3.HashString(o.Key.URLRules()),
	}
	if copies := o.Key.Copies(); copies != "" {
		m.Copies = xxh3.HashString(copies)
	}
	return m
}

// Meant returns the vhost that a peer means by a name, or nil. A name that is only an alias here may be
// of a site that the peer has split off, so it counts only if both give the vhost the very same hosts.
func (r *Routes) Meant(name, meaning string) *Vhost {
	if v := r.byName[name]; v != nil {
		return v
	}
	if v := r.byHost[name]; v != nil && meaning != "" && v.Meaning.Hosts == peerproto.ParseMeaning(meaning).Hosts {
		return v
	}
	return nil
}
