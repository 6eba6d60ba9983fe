package message

import (
	"net/url"

	"tiercache/tier/vhost"
)

// GroupOf gives the key group of a reference in a response, if it names the request's own site.
func (q *Query) GroupOf(reference string) (string, bool) {
	base, err := url.Parse("http://host" + q.Target)
	if reference == "" || err != nil {
		return "", false
	}
	base.Host = q.Host
	named, err := base.Parse(reference)
	if err != nil {
		return "", false
	}
	if host := vhost.Hostname(named.Host); host != vhost.Hostname(q.Host) && !q.Vhost.HasName(host) {
		return "", false
	}
	return string(q.Vhost.Key.AppendURL([]byte(q.Vhost.Name), named.RequestURI())), true
}
