package admin

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"tiercache/admin/dialect"
	"tiercache/tier"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

// Command answers a request to a service port that is meant for the cache.
func (s *Server) Command(c *tier.Command) (status int, body []byte) {
	who := caller{client: c.Client, method: strings.ToLower(c.Method), id: c.ID, asked: c.Host + c.Target}
	if c.Method == http.MethodGet {
		who.method = "purge"
	}
	response, refused := s.guardServicePort(c)
	if refused {
		s.logStranger(who, response.status)
		return response.status, response.body
	}
	request := dialect.Request{Method: c.Method, Target: c.Target, Header: c.Header, Host: hostKind(c)}
	if c.Vhost != nil {
		request.URLPrefix = c.Vhost.Purge.URLPrefix
	}
	request.TagFields = s.tagFields()
	order, err := dialect.Read(&request)
	who.dialect = order.Dialect
	call := purge.Call{Command: order.Command, Tags: order.Tags, Literal: true}
	if err != nil {
		err = &purge.Refusal{Status: http.StatusBadRequest, Reason: err.Error()}
	} else {
		err = s.address(&call, &order, c)
	}
	if err != nil {
		response = s.refused(who, &call, err)
	} else {
		response = s.carryOut(context.Background(), who, call)
	}
	return response.status, response.body
}

// tagFields are those of all vhosts, since a request's Host need not be of the vhost whose tags it names.
func (s *Server) tagFields() (names []string) {
	for _, v := range s.env.Vhosts() {
		for _, name := range v.Purge.TagHeaders {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

// MayRefresh reports whether a client's no-cache is taken for a purge.
func (s *Server) MayRefresh(client netip.Addr) bool {
	return rules.Covers(s.options.Load().PurgeAllow, client)
}

func (s *Server) guardServicePort(c *tier.Command) (refusal reply, refused bool) {
	options := s.options.Load()
	switch {
	case c.Method == http.MethodGet && isCrossSite(c.Header.Get, c.Host):
		return s.fail("", http.StatusForbidden, "cross-site calls are refused"), true
	case rules.Covers(options.PurgeAllow, c.Client):
	case !rules.Covers(options.Allow, c.Client):
		return s.fail("", http.StatusForbidden, "this address is not in admin.allow or admin.purge_allow"), true
	case !holdsToken(options, c.Header.Get("Authorization")):
		return s.noToken(), true
	}
	return reply{}, false
}

// hostKind takes an address or a name without a dot for the cache's own, unless a vhost has it.
func hostKind(c *tier.Command) dialect.HostKind {
	host := vhost.Hostname(c.Host)
	_, notAddress := netip.ParseAddr(strings.Trim(host, "[]"))
	switch {
	case isNamed(c), notAddress != nil && strings.Contains(host, "."):
		return dialect.Site
	case c.Vhost != nil:
		return dialect.CacheOfSite
	}
	return dialect.CacheOfNoSite
}

func isNamed(c *tier.Command) bool { return c.Vhost != nil && c.Vhost.HasName(vhost.Hostname(c.Host)) }

// address gives a call the hosts that an order is for.
func (s *Server) address(call *purge.Call, order *dialect.Order, c *tier.Command) error {
	hosts, all := order.Hosts.Listed, order.Hosts.All || order.Hosts.Unnamed && !isNamed(c)
	switch {
	case all || order.Hosts.Matching != nil:
		var guarded []string
		for _, v := range s.env.Vhosts() {
			switch {
			case !all && !mayTakeAMatch(v, order.Hosts.Matching.MatchString):
			case all && refuses(v, order) && (!isNamed(c) || v.Name != c.Vhost.Name):
				guarded = append(guarded, v.Name) // the sender did not name it, and its guard must not keep the others stale
			default:
				hosts = append(hosts, v.Name)
			}
		}
		if len(hosts) == 0 {
			hosts = guarded
		}
	case hosts != nil:
		hosts = slices.DeleteFunc(hosts, func(host string) bool {
			return !slices.ContainsFunc(s.env.Vhosts(), func(v *vhost.Vhost) bool { return v.Default || v.HasName(vhost.Hostname(host)) })
		})
	case c.Host != "" && c.Vhost != nil:
		hosts = []string{c.Host}
	case c.Vhost != nil:
		hosts = []string{c.Vhost.Name}
	}
	if len(hosts) == 0 {
		return &purge.Refusal{Status: http.StatusNotFound, Reason: "no vhost takes that host"}
	}
	for _, host := range hosts {
		for _, path := range order.Paths {
			call.Targets = append(call.Targets, host+path)
		}
	}
	if len(hosts) == 1 && !all { // of several, tags are taken in every vhost
		call.Vhost = hosts[0]
	}
	return nil
}

func refuses(v *vhost.Vhost, order *dialect.Order) bool {
	return slices.ContainsFunc(order.Paths, func(path string) bool { return !v.Purge.Allows(order.Command, path, &v.Key) })
}

// mayTakeAMatch holds for any vhost whose hosts cannot all be listed.
func mayTakeAMatch(v *vhost.Vhost, matches func(host string) bool) bool {
	return v.Default || matches(v.Name) || slices.ContainsFunc(v.Aliases, func(alias string) bool { return strings.Contains(alias, "*") || matches(alias) })
}
