package message

import (
	"cmp"
	"net/url"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

// reference is a URL that a response names, made absolute.
type reference struct {
	scheme, host string
	group        string // the key group that it has, if its host is the request's vhost's
}

// resolve keeps the bytes of the path as they are, since they make the key. To that end
// every % is hidden from net/url, which would refuse a stray one and respell the others.
func (q *Query) resolve(text string) (reference, bool) {
	hide := strings.NewReplacer("%", "%25").Replace
	base, err := url.Parse(q.Client.Protocol + "://host" + hide(q.Target))
	if text == "" || err != nil {
		return reference{}, false
	}
	base.Host = q.Host
	named, err := base.Parse(hide(text))
	if err != nil {
		return reference{}, false
	}
	target := cmp.Or(named.Path, "/")
	if named.RawQuery != "" || named.ForceQuery {
		target += "?" + strings.ReplaceAll(named.RawQuery, "%25", "%")
	}
	return reference{named.Scheme, vhost.Hostname(named.Host), string(q.Vhost.Key.AppendURL([]byte(q.Vhost.Name), target))}, true
}

func (q *Query) isOwnHost(host string) bool {
	return host == vhost.Hostname(q.Host) || q.Vhost.HasName(host)
}

// GroupOf gives the key group of a reference in a response, if it names the request's own site.
func (q *Query) GroupOf(text string) (string, bool) {
	named, ok := q.resolve(text)
	return named.group, ok && q.isOwnHost(named.host)
}

// WrittenGroups lists the key groups that a write may have changed: its own, and those that its response names.
func (q *Query) WrittenGroups(response header.List) []string {
	groups := []string{q.Key.Group}
	named := [...]string{response.Get("Location"), response.Get("Content-Location"), ""}
	if header.WritesDestination(q.Method) || q.Mode == peerproto.Written {
		named[2] = q.Header.Get("Destination")
	}
	for _, text := range named {
		if text != "" {
			if group, ours := q.GroupOf(text); ours && group != q.Key.Group {
				groups = append(groups, group)
			}
		}
	}
	return groups
}

var escapedDots = strings.NewReplacer("%2e", ".", "%2E", ".")

// RedirectsToItself reports whether a client that follows a redirect may come back to the
// entry that it would be stored as. Each doubt is settled against storing, which costs little.
func (q *Query) RedirectsToItself(response header.List) bool {
	location := response.Get("Location")
	if !strings.Contains(q.Target, `\`) {
		location = strings.ReplaceAll(location, `\`, "/") // as browsers read it
	}
	location = escapedDots.Replace(location)
	if scheme, rest, found := strings.Cut(location, ":/"); found && !strings.ContainsAny(scheme, "/?#") {
		location = scheme + "://" + strings.TrimLeft(rest, "/")
	}
	named, ok := q.resolve(location)
	if !ok {
		return location != ""
	}
	own, _ := q.resolve("//host" + q.Target) // without dot segments, as named is
	keyedByScheme := q.Vhost.Key.Scheme || response.HasToken("Vary", "X-Forwarded-Proto")
	switch target := rules.Unescape(named.group); {
	case !q.isOwnHost(named.host) && !q.Vhost.Default, keyedByScheme && named.scheme != q.Client.Protocol:
		return false
	default:
		return target == rules.Unescape(q.Key.Group) || target == rules.Unescape(own.group)
	}
}
