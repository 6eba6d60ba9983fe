package ston

import "strings"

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
	im.healthChecks(e.all("Origin/HealthChecker"), s.values)
	im.rewrites(e.all("OriginOptions/URLRewrite"), s.values)
}

func (im *importer) healthChecks(checkers []*element, into settings) {
	const key = "origin.health_checks"
	if len(checkers) > 0 {
		into[key] = value{items: []value{}}
	}
	for _, checker := range checkers {
		if checker.text == "" {
			im.leaveOut(checker, "it names no URL")
			continue
		}
		check := settings{}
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
