package tier

import (
	"net/http"
	"net/url"
	"slices"

	"tiercache/tier/glob"
	"tiercache/tier/header"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// invalidateWritten drops what an unsafe method may have changed (RFC 9111 section 4.4).
func (x *exchange) invalidateWritten(fields header.List) {
	command := purge.Purge
	if x.vhost.TTL.Policy == ttl.RFC9111 {
		command = purge.HardPurge // the RFC forbids its use without validation, in an outage too
	}
	x.tier.env.Purge.InvalidateLocal(command, x.key.Group)
	for _, name := range []string{"Location", "Content-Location"} {
		if group, ours := x.groupOf(fields.Get(name)); ours && group != x.key.Group {
			x.tier.env.Purge.InvalidateLocal(command, group)
		}
	}
}

// groupOf gives the key group of a reference in an answer, if it names the request's own site.
func (x *exchange) groupOf(reference string) (string, bool) {
	base, err := url.Parse("http://host" + x.req.Target)
	if reference == "" || err != nil {
		return "", false
	}
	base.Host = x.req.Host
	named, err := base.Parse(reference)
	if err != nil {
		return "", false
	}
	host := hostname(named.Host)
	isAlias := slices.ContainsFunc(x.vhost.Aliases, func(alias string) bool { return glob.Match(alias, host) })
	if host != hostname(x.req.Host) && host != x.vhost.Name && !isAlias {
		return "", false
	}
	return string(x.vhost.Key.AppendURL([]byte(x.vhost.Name), named.RequestURI())), true
}

func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == http.MethodTrace
}
