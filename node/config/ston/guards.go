package ston

import (
	"fmt"
	"slices"
	"strings"

	"tiercache/tier/rules"
)

// serviceAccess turns the node's list of addresses into access rules. They only deny,
// since a client that the node admits has yet to pass its vhost's rules.
func (im *importer) serviceAccess(server *element) (lines []value) {
	lists := server.all("Host/ServiceAccess")
	if len(lists) == 0 {
		return nil
	}
	for _, again := range lists[1:] {
		im.fail(again.at, again.path(), "also on line %d; join the two", lists[0].at.line)
	}
	list := lists[0]
	var allowed []string
	deny := func(at place, terms []string, address string) {
		for _, exception := range allowed {
			if mayOverlap(address, exception) {
				terms = append(terms, "!IP["+exception+"]")
			}
		}
		if terms == nil {
			terms = []string{"*"}
		}
		lines = append(lines, value{at: at, text: strings.Join(terms, " & ") + ", deny, 403"})
	}
	for _, entry := range list.children {
		allows := strings.EqualFold(entry.name, "Allow")
		if !allows && !strings.EqualFold(entry.name, "Deny") {
			continue
		}
		for _, line := range entry.lines() {
			for address := range strings.SplitSeq(line.text, ",") {
				address = strings.TrimSpace(address)
				if allows {
					allowed = append(allowed, address)
				} else {
					deny(line.at, []string{"$IP[" + address + "]"}, address)
				}
			}
		}
		entry.used = true
	}
	if im.choose(im.one(list, "@Default"), "Allow", "Deny") == 1 {
		deny(list.at, nil, "")
	}
	if len(lines) > 0 {
		im.note(list.at, list.path(), "its clients get 403 from each vhost's access.rules, where STON closed the connection")
	}
	return lines
}

// mayOverlap also holds for what is no range, such as a country.
func mayOverlap(one, other string) bool {
	a, errA := rules.ParseIPRange(one)
	b, errB := rules.ParseIPRange(other)
	return errA != nil || errB != nil || a.Contains(b.First) || b.Contains(a.First)
}

// guards sets the access rules for what STON refuses or redirects before it reads acl.txt.
func (im *importer) guards(s scope, into settings) {
	const key = "access.rules"
	into[key] = value{items: []value{}}
	im.addRules(into, key, value{items: slices.Clone(s.serviceAccess), comment: "from ServiceAccess"})
	if redirect := s.httpsRedirect; redirect.is("ON") {
		status := "307"
		if s.httpsRedirectStatus != nil {
			status = s.httpsRedirectStatus.text
		}
		line := value{at: redirect.at, text: fmt.Sprintf("$PROTOCOL[http], redirect, https://#HOST#URL, %s", status)}
		im.addRules(into, key, value{items: []value{line}, comment: "from RedirectHttpToHttps"})
		im.note(redirect.at, redirect.path(), "plain requests are sent to HTTPS, so set up tls, or trusted_proxies behind a proxy that ends TLS")
	}
	if !s.passesPut {
		lines := []value{{text: "$METHOD[PUT], deny, 501"}, {text: "$METHOD[DELETE], deny, 501"}}
		im.addRules(into, key, value{items: lines, comment: "PUT and DELETE are refused, as BypassPutRequest is not ON"})
	}
}
