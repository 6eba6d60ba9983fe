package ston

import (
	"math"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

var healthCheckMappings = []mapping{
	{".", "uri"},
	{"@ResCode", "status"},
	{"@Timeout", "timeout"},
	{"@Cycle", "cycle"},
	{"@Exclusion", "exclusion"},
	{"@Recovery", "recovery"},
	{"@Log", "log"},
}

const movingToGossip = `Distribution: the addresses are a fixed list of parents, and each URL goes to one of them.
To find parents by gossip instead, run tiercache on them, give every node the same cluster.secret
and a cluster.join, set role: child here, and put the real origin in addresses.`

func (im *importer) readOrigin(e *element, s *scope) {
	replaceList(&s.addresses, e.filled("Origin/Address"))
	replaceList(&s.standby, e.filled("Origin/Address2"))
	if protocol := im.one(e, "Origin/@Protocol"); protocol.is("HTTP") || protocol.is("HTTPS") {
		s.https = protocol.is("HTTPS")
	} else if protocol != nil {
		im.leaveOut(protocol, "an origin is reached by HTTP or by HTTPS, whatever the client used; got %q", protocol.text)
	}
	im.readSwitch(e, "OriginOptions/Distribution", &s.distribution)
	if mode := im.one(e, "OriginOptions/BalanceMode"); mode != nil {
		im.set(s.values, vhostKeys, "origin.balance", mode, strings.Replace(strings.ToLower(mode.text), "roundrobin", "round_robin", 1))
	}
	// An empty Host is a value too: it takes back an inherited one.
	if host := im.one(e, "OriginOptions/Host"); host != nil {
		s.values["origin.host"] = value{at: host.at, text: strings.ToLower(host.text)}
	} else if len(e.all("OriginOptions/Host")) > 0 {
		s.values["origin.host"] = value{}
	}
	if busy := s.values["origin.busy_session_count"]; busy.text == "0" {
		s.values["origin.busy_session_count"] = value{at: busy.at, text: strconv.Itoa(math.MaxInt32), comment: "never busy, which STON writes as 0"}
	}
	im.readAffinity(e, s)
	im.readBucket(e, &s.bucket)
	im.healthChecks(e.all("Origin/HealthChecker"), s.values)
	im.rewrites(e.all("OriginOptions/URLRewrite"), s.values)
}

var bypassSwitches = [...]string{"Options/BypassGetRequest", "Options/BypassPostRequest", "Options/BypassPutRequest"}

func (im *importer) readAffinity(e *element, s *scope) {
	for i, path := range bypassSwitches {
		var affinity, sticky, private *element
		im.inheritSwitch(e, path+"/@OriginAffinity", &affinity)
		im.inheritSwitch(e, path+"/@Sticky", &sticky)
		im.inheritSwitch(e, path+"/@Private", &private)
		if affinity != nil {
			s.noAffinity[i] = affinity.is("OFF")
		}
		if affinity.is("OFF") {
			im.note(affinity.at, affinity.path(), "origin.sticky is one switch for all methods, and is off only if all that are bypassed say so; no connection keeps its server then")
		}
		if private.is("ON") {
			im.leaveOut(private, "origin connections are pooled, but for those that carried NTLM or Negotiate")
		}
	}
}

// isSticky reports whether some method that is bypassed has OriginAffinity. With none, bypass.txt may still name URLs.
func (s *scope) isSticky() bool {
	bypassed := [...]bool{s.values.inEffect("bypass.get").text == "on", s.values.inEffect("bypass.post").text == "on", s.passesPut}
	for i := range bypassed {
		if bypassed[i] && !s.noAffinity[i] {
			return true
		}
	}
	return !slices.Contains(s.noAffinity[:], true)
}

// servers gives the port of each address that is an IP, empty for its scheme's, and counts those that are names.
func (s *site) servers() (byIP []string, byName int) {
	for _, address := range slices.Concat(s.values["origin.addresses"].items, s.values["origin.standby"].items) {
		if !strings.Contains(address.text, "://") {
			address.text = "http://" + address.text
		}
		u, err := url.Parse(address.text)
		if err != nil {
			continue // the check of the result reports it
		}
		if _, err := netip.ParseAddr(u.Hostname()); err != nil {
			byName++
		} else if usual := u.Scheme + ":" + u.Port(); usual == "http:80" || usual == "https:443" {
			byIP = append(byIP, "")
		} else {
			byIP = append(byIP, u.Port())
		}
	}
	return byIP, byName
}

// keepPortInHost: to an IP, STON sends the vhost's name with the origin's port, and tiercache the name alone.
func (im *importer) keepPortInHost(s *site) {
	ports, byName := s.servers()
	ports = slices.Compact(ports)
	switch at := s.values["origin.addresses"].at; {
	case s.values["origin.host"].text != "" || s.isBucket() || strings.Join(ports, "") == "":
	case len(ports) == 1 && byName == 0:
		s.values["origin.host"] = value{at: at, text: s.name + ":" + ports[0]}
	default:
		im.note(at, "", "the servers of %s that are given by IP get no port in Host: origin.host is one value, and they would need several", s.name)
	}
}

func (im *importer) healthChecks(checkers []*element, into settings) {
	const key = "origin.health_checks"
	if len(checkers) > 0 {
		into[key] = value{items: []value{}}
	}
	for _, checker := range checkers {
		check := settings{"uri": {at: checker.at, text: "/"}}
		im.copyValues(checker, check, vhostKeys+key+".", healthCheckMappings)
		kept := check.differing(vhostKeys+key+".", nil)
		kept["uri"] = check["uri"]
		into.add(key, value{at: checker.at, fields: kept})
	}
}

func (im *importer) rewrites(rewrites []*element, into settings) {
	const key = "origin.url_rewrite"
	if len(rewrites) > 0 {
		into[key] = value{items: []value{}}
	}
	for _, rewrite := range rewrites {
		rule := settings{}
		im.copyValues(rewrite, rule, vhostKeys+key+".", []mapping{{"Pattern", "pattern"}, {"Replace", "replace"}})
		if len(rule) == 2 {
			rule["pattern"] = value{at: rule["pattern"].at, text: wholeURL(rule["pattern"].text)}
			into.add(key, value{at: rewrite.at, fields: rule})
		} else {
			im.leaveOut(rewrite, "it needs a usable Pattern and Replace")
		}
	}
}

func (s *scope) resolveOrigin(into settings) {
	for key, addresses := range map[string][]*element{"origin.addresses": s.addresses, "origin.standby": s.standby} {
		for _, address := range addresses {
			into.add(key, value{at: address.at, text: s.address(address.text)})
		}
	}
	into["origin.sticky"] = value{text: "off"}
	if s.isSticky() {
		into["origin.sticky"] = value{text: "on"}
	}
	if s.distribution {
		into["origin.balance"] = value{text: "hash", comment: movingToGossip}
	} else if _, given := into["origin.balance"]; !given {
		into["origin.balance"] = value{text: "round_robin"}
	}
}

// address lower-cases all but the path prefix, and adds the scheme that Protocol asks for.
func (s *scope) address(text string) string {
	scheme, rest, hasScheme := strings.Cut(text, "://")
	switch {
	case hasScheme:
		scheme += "://"
	case s.https:
		scheme, rest = "https://", text
	default:
		scheme, rest = "", text
	}
	host, _, _ := strings.Cut(rest, "/")
	return strings.ToLower(scheme+host) + rest[len(host):]
}
