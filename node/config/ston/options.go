package ston

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

var optionMappings = []mapping{
	{"Options/TTL/Res2xx", "ttl.res2xx.ttl"},
	{"Options/TTL/Res2xx/@Ratio", "ttl.res2xx.ratio"},
	{"Options/TTL/Res2xx/@Max", "ttl.res2xx.max"},
	{"Options/TTL/NoCache", "ttl.nocache.ttl"},
	{"Options/TTL/NoCache/@Ratio", "ttl.nocache.ratio"},
	{"Options/TTL/NoCache/@Max", "ttl.nocache.max"},
	{"Options/TTL/NoCache/@MaxAge", "ttl.nocache.max_age"},
	{"Options/TTL/Res3xx", "ttl.res3xx"},
	{"Options/TTL/Res4xx", "ttl.res4xx"},
	{"Options/TTL/Res5xx", "ttl.res5xx"},
	{"Options/TTL/ConnectTimeout", "ttl.connect_timeout"},
	{"Options/TTL/ReceiveTimeout", "ttl.receive_timeout"},
	{"Options/TTL/OriginBusy", "ttl.origin_busy"},
	{"Options/TTLExtensionBy4xx", "ttl.extension_by_4xx"},
	{"Options/TTLExtensionBy5xx", "ttl.extension_by_5xx"},
	{"Options/RefreshExpired", "ttl.refresh_expired"},
	{"Options/CaseSensitive", "key.case_sensitive"},
	{"Options/ApplyQueryString/@Collective", "key.collective"},
	{"Options/Purge2Expire", "purge.purge2expire"},
	{"Options/RootPurgeExpire", "purge.root_purge_expire"},
	{"Options/RootHardPurge", "purge.root_hard_purge"},
	{"Options/ResCodeNoCtrlTarget", "purge.no_target_status"},
	{"Options/ClientKeepAliveSec", "client_keep_alive"},
	{"Options/BypassGetRequest", "bypass.get"},
	{"Options/BypassPostRequest", "bypass.post"},
	{"Options/PostRequest", "post_cache.enabled"},
	{"Options/PostRequest/@MaxContentLength", "post_cache.max_body"},
	{"Options/PostRequest/@BodySensitive", "post_cache.body_sensitive"},
	{"Options/AccessControl/@DenialCode", "access.denial_status"},
	{"Options/BandwidthThrottling/Settings/Ratio", "throttle.ratio"},
	{"Options/BandwidthThrottling/Settings/Boost", "throttle.boost"},
	{"OriginOptions/ConnectTimeout", "origin.connect_timeout"},
	{"OriginOptions/ReceiveTimeout", "origin.receive_timeout"},
	{"OriginOptions/Exclusion", "origin.exclusion"},
	{"OriginOptions/Recovery", "origin.recovery.count"},
	{"OriginOptions/Recovery/@Cycle", "origin.recovery.cycle"},
	{"OriginOptions/Recovery/@Uri", "origin.recovery.uri"},
	{"OriginOptions/Recovery/@ResCode", "origin.recovery.status"},
	{"OriginOptions/Recovery/@Log", "origin.recovery.log"},
	{"OriginOptions/DnsMaxTTL", "origin.dns.max_ttl"},
	{"OriginOptions/DNSBackup", "origin.dns.backup"},
	{"OriginOptions/BusySessionCount", "origin.busy_session_count"},
	{"OriginOptions/ReuseTimeout", "origin.reuse_timeout"},
	{"OriginOptions/PartSize", "origin.part_size"},
	{"OriginOptions/FullRangeInit", "origin.full_range_init"},
	{"OriginOptions/WholeClientRequest", "origin.whole_client_request"},
	{"OriginOptions/BypassConnectTimeout", "bypass.connect_timeout"},
	{"OriginOptions/BypassReceiveTimeout", "bypass.receive_timeout"},
}

// scope is what VHostDefault says, or what holds for one vhost.
type scope struct {
	values settings

	// These become values only together with others, each of which is inherited on its own.
	accessControl, denyByDefault bool
	throttling, distribution     bool
	bandwidth, bandwidthUnit     *element
	client, origin               headerSwitch
	https                        bool
	addresses, standby, listen   []*element
	serviceIPs                   []string
	bucket                       bucket
	noAffinity                   [len(bypassSwitches)]bool

	serviceAccess                      []value
	passesPut                          bool
	httpsRedirect, httpsRedirectStatus *element

	lists                                         map[string][]*element // MatchingList elements, by name
	recombines, customKey                         bool
	keyItems                                      []keyItem
	refreshExpires, expiresByModification         bool
	compression, compressedSizes, preferredCoding *element
}

// headerSwitch is a ModifyHeader element.
type headerSwitch struct{ on, firstOnly bool }

func (im *importer) vhostDefaults(server *element) scope {
	s := scope{values: settings{"ttl.cookies": {
		text:    "strip",
		comment: "STON never caches cookies.\nIt does store answers marked private; tiercache does not, unless cache_private is on.",
	}}}
	s.serviceIPs, s.serviceAccess = im.serviceIPs(server), im.serviceAccess(server)
	im.copyValues(server, s.values, vhostKeys, []mapping{{"Cache/Purge", "purge.mode"}})
	if defaults := im.first(server.all("VHostDefault")); defaults != nil {
		s = im.overlay(s, defaults)
	}
	return s
}

// overlay gives s with the values that e sets.
func (im *importer) overlay(s scope, e *element) scope {
	s.values = maps.Clone(s.values)
	im.copyValues(e, s.values, vhostKeys, optionMappings)
	im.priority(e, s.values)
	im.readOrigin(e, &s)
	im.readKeyOptions(e, &s)
	im.readResponseOptions(e, &s)
	s.lists = im.matchingLists(e, s.lists)

	im.readSwitch(e, "Options/BypassPutRequest", &s.passesPut)
	im.readSwitch(e, "Options/AccessControl", &s.accessControl)
	if i := im.choose(im.one(e, "Options/AccessControl/@Default"), "Allow", "Deny"); i >= 0 {
		s.denyByDefault = i == 1
	}
	im.readSwitch(e, "Options/BandwidthThrottling/Throttling", &s.throttling)
	s.bandwidth = cmp.Or(im.one(e, "Options/BandwidthThrottling/Settings/Bandwidth"), s.bandwidth)
	s.bandwidthUnit = cmp.Or(im.one(e, "Options/BandwidthThrottling/Settings/Bandwidth/@Unit"), s.bandwidthUnit)
	im.readSwitch(e, "Options/ModifyHeader", &s.client.on)
	im.readSwitch(e, "Options/ModifyHeader/@FirstOnly", &s.client.firstOnly)
	im.readSwitch(e, "OriginOptions/ModifyHeader", &s.origin.on)
	im.readSwitch(e, "OriginOptions/ModifyHeader/@FirstOnly", &s.origin.firstOnly)
	replaceList(&s.listen, e.filled("Listen"))
	return s
}

func replaceList(inherited *[]*element, own []*element) {
	if len(own) > 0 {
		*inherited = own
	}
}

// fixedPriorities are the entries that have no place of their own in ttl.priority.
var fixedPriorities = map[string]string{
	"cc_nostore": "no-store is always obeyed",
	"cc_smaxage": "s-maxage counts under cc_maxage, before max-age",
}

func (im *importer) priority(e *element, into settings) {
	priority := im.one(e, "Options/TTL/@Priority")
	if priority == nil {
		return
	}
	var entries []string
	for _, entry := range splitList(strings.ToLower(priority.text)) {
		if why := fixedPriorities[entry]; why != "" {
			im.note(priority.at, priority.path(), "%s left out: %s", entry, why)
		} else if !slices.Contains(entries, entry) {
			entries = append(entries, entry)
		}
	}
	im.set(into, vhostKeys, "ttl.priority", priority, strings.Join(entries, ","))
}

// binaryUnits are those that STON spells like decimal ones.
var binaryUnits = map[string]string{"kb": "KiB", "mb": "MiB"}

// resolve gives every value that holds in s.
func (im *importer) resolve(s scope) settings {
	values := maps.Clone(s.values)
	values["access.default"] = value{text: "allow"}
	if s.accessControl && s.denyByDefault {
		values["access.default"] = value{text: "deny"}
	}
	if source := cmp.Or(s.bandwidth, s.bandwidthUnit); source != nil {
		amount, unit := "1000", "kbps"
		if s.bandwidth != nil {
			amount = s.bandwidth.text
		}
		if s.bandwidthUnit != nil {
			unit = cmp.Or(binaryUnits[strings.ToLower(s.bandwidthUnit.text)], s.bandwidthUnit.text)
		}
		im.set(values, vhostKeys, "throttle.bandwidth", source, amount+unit)
	}
	s.resolveOrigin(values)
	im.guards(s, values)
	return values
}
