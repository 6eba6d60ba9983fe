package config

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// Check is Load that also lists what is legal, but probably a mistake.
func Check(source Source) (c *Config, warnings ValidationErrors, err error) {
	l, err := load(source)
	if err != nil {
		return nil, nil, err
	}
	r := l.report // it has no errors, so all that it gathers from here on are warnings
	if l.Admin.Token == "" && !isLoopback(l.Admin.Listen) {
		r.fault("admin.listen", "the admin port is open beyond this machine without admin.token, so whoever admin.allow covers, or a page in their browser, can purge")
	}
	for i := range l.Vhosts {
		check, v, settings := vhostCheck{r, itemKey(vhostsKey, i)}, &l.Vhosts[i], l.vhostLayers[i]
		check.warnOfShadows(v, settings)
		check.warnOfSharing(v, settings, l.hasPreset[i])
		for j := range v.Routes {
			vhostCheck{r, itemKey(subKey(check.key, routesKey), j)}.warnOfShadows(&v.Routes[j].Options, l.routeLayers[i][j])
		}
		check.warnOfShadowedRoutes(v.Routes)
		if v.Origin.BusySessionCount == 0 {
			r.fault(check.writtenAt("origin.busy_session_count"), "with 0, one waiting request makes the origin busy and expired entries are served; for never busy, give a large number")
		}
	}
	return &l.Config, r.sorted(), nil
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// firstMatchLists are those in which the first line that matches decides.
var firstMatchLists = []string{"access.rules", "bypass.rules", "throttle.rules", "rate_limit.rules", "ttl.custom"}

func (c vhostCheck) warnOfShadows(v *vhost.Options, settings layer) {
	warn := func(lines ruleLines, shadows []rules.Shadow) {
		for _, s := range shadows {
			// Going before a preset's line is how it is overruled.
			if line, by := lines.sources[s.Line], lines.sources[s.By]; !line.inPreset {
				earlier := ValidationError{File: by.at.file, Line: by.at.line}
				c.report.add(line.at, line.key, fmt.Sprintf("this rule never applies: the earlier one at %s shadows it", earlier))
			}
		}
	}
	for _, key := range firstMatchLists {
		lines, _ := settings[key].(ruleLines)
		warn(lines, rules.Shadows(lines.written))
	}
	lines, _ := settings["headers.rules"].(ruleLines)
	warn(lines, v.Headers.Shadows())
}

func (c vhostCheck) warnOfShadowedRoutes(routes []vhost.Route) {
	var conditions []string
	for _, route := range routes {
		conditions = append(conditions, "$URL["+route.Match+"]")
	}
	for _, s := range rules.Shadows(conditions) {
		c.report.fault(itemKey(subKey(c.key, routesKey), s.Line), fmt.Sprintf("this route never applies: the earlier one for %s shadows it", routes[s.By].Match))
	}
}

func (c vhostCheck) warnOfSharing(v *vhost.Options, settings layer, hasPreset bool) {
	all := slices.IndexFunc(v.TTL.Custom, func(line ttl.Custom) bool {
		return (line.Pattern == "/*" || line.Pattern == "*") && line.Statuses == nil && line.TTL > 0
	})
	if all >= 0 && !hasPreset {
		line := settings["ttl.custom"].(ruleLines).sources[all]
		c.report.add(line.at, line.key, "/* without a preset gives every page this TTL, and signed-in visitors get the stored page too; name the static paths, or set a preset")
	}
	if v.TTL.Cookies == ttl.CookiesStrip && len(v.Bypass.Rules) == 0 && !v.Bypass.Get {
		c.report.fault(c.writtenAt("ttl.cookies"), "with strip and no bypass rule, no GET carries a cookie to the origin, so nobody can stay signed in; list such pages in bypass.rules")
	}
}
