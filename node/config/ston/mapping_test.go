package ston

import (
	"reflect"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/config"
)

// installation has the one vhost a.example, and the given XML inside Server, VHostDefault and Vhost.
func installation(server, defaults, vhost string) files {
	return files{
		"server.xml": "<Server>" + server + "<VHostDefault>" + defaults + "</VHostDefault></Server>",
		"vhosts.xml": `<Vhosts><Vhost Name="a.example"><Origin><Address>192.0.2.1</Address></Origin>` + vhost + "</Vhost></Vhosts>",
	}
}

func (f files) with(name, lines string) files {
	f["svc/a.example/"+name] = lines
	return f
}

func load(t *testing.T, yaml string) *config.Config {
	t.Helper()
	c, err := config.Parse([]byte(yaml), config.Source{})
	if err != nil {
		t.Fatalf("%v\n%s", err, yaml)
	}
	return c
}

const noWrites = `"$METHOD[PUT], deny, 501", "$METHOD[DELETE], deny, 501"`

func TestMappings(t *testing.T) {
	const twoOfEach = "/a, $RES[A: 1], set\n/*, $RES[B: 1], set\n/a, $ORGREQ[A: 1], set\n/*, $ORGREQ[B: 1], set"
	for name, test := range map[string]struct {
		files       files
		node, vhost string // the YAML that means the same
		note        string // empty where there must be none
	}{
		"nothing": {files: installation("", "", "")},
		"host and cache": {
			files: installation(`<Host><Name>e1</Name></Host><Cache><Storage DiskFailSec="9" DiskFailCount="4"><Disk Quota="0.5">/c</Disk></Storage>
				<Freshness>2</Freshness><EmergencyMode>On</EmergencyMode><Purge>Hard</Purge></Cache>
				<Sync><Purge Status="Active" Timeout="7" Cycle="1min">http://cms.example/p?a=1&b=2</Purge></Sync>`, "", ""),
			node: `name: e1, store: {fail_window: 9, fail_count: 4, disks: [{path: /c, size: 512MiB}], freshness: 48h, emergency_mode: on},
				sync: {url: "http://cms.example/p?a=1&b=2", timeout: 7, cycle: 60}`,
			vhost: "purge: {mode: hard}",
		},
		"disk without quota": {files: installation("<Cache><Storage><Disk>/c</Disk></Storage></Cache>", "", ""), node: "store: {disks: [{path: /c, size: 1GiB}]}", note: "needs a size"},
		"readers only":       {files: installation(`<Host><Manager Port="99" Role="User"><Allow>192.0.2.0/24</Allow></Manager></Host>`, "", ""), node: `admin: {listen: "127.0.0.1:99"}`, note: "may only read"},
		"snmp": {
			files: installation(`<Host><SNMP Port="1161" Status="Active"><Allow>192.0.2.0/255.255.255.0</Allow></SNMP></Host>`, "", ""),
			node:  `admin: {snmp: {listen: ":1161", community: public, allow: [192.0.2.0/24]}}`, note: "community",
		},
		"ttl": {
			files: installation("", "", `<Options><TTL Priority="rescode"><Res2xx Ratio="1" Max="2">3</Res2xx><NoCache Ratio="4" Max="6" MaxAge="7">8</NoCache>
				<Res3xx>9</Res3xx><Res4xx>10</Res4xx><Res5xx>11</Res5xx><ConnectTimeout>12</ConnectTimeout><ReceiveTimeout>13</ReceiveTimeout><OriginBusy>14</OriginBusy></TTL>
				<TTLExtensionBy4xx>ON</TTLExtensionBy4xx><TTLExtensionBy5xx>OFF</TTLExtensionBy5xx><RefreshExpired>OFF</RefreshExpired></Options>`),
			vhost: `ttl: {priority: [rescode], res2xx: {ratio: 1, max: 2, ttl: 3}, nocache: {ratio: 4, max: 6, max_age: 7, ttl: 8}, res3xx: 9, res4xx: 10, res5xx: 11,
				connect_timeout: 12, receive_timeout: 13, origin_busy: 14, extension_by_4xx: on, extension_by_5xx: off, refresh_expired: off}`,
		},
		"options": {
			files: installation("", `<Options><CaseSensitive>OFF</CaseSensitive><ApplyQueryString Collective="ON">OFF</ApplyQueryString><Purge2Expire>PATTERN</Purge2Expire>
				<RootPurgeExpire>EXPIRE</RootPurgeExpire><RootHardPurge>OFF</RootHardPurge><ResCodeNoCtrlTarget>404</ResCodeNoCtrlTarget><ClientKeepAliveSec>10</ClientKeepAliveSec>
				<BypassGetRequest>ON</BypassGetRequest><BypassPostRequest>OFF</BypassPostRequest><PostRequest MaxContentLength="99" BodySensitive="OFF">ON</PostRequest></Options>`, ""),
			vhost: `key: {case_sensitive: off, apply_query_string: off, collective: on}, client_keep_alive: 10, bypass: {get: on, post: off},
				purge: {purge2expire: pattern, root_purge_expire: expire, root_hard_purge: off, no_target_status: 404}, post_cache: {enabled: on, max_body: 99, body_sensitive: off}`,
		},
		"origin options": {
			files: installation("", "", `<OriginOptions><ConnectTimeout>1</ConnectTimeout><ReceiveTimeout>2</ReceiveTimeout><Exclusion>0</Exclusion>
				<Recovery Cycle="4" Uri="/Up" ResCode="200,404" Log="OFF">6</Recovery><DnsMaxTTL>7</DnsMaxTTL><DNSBackup>8min</DNSBackup><BusySessionCount>9</BusySessionCount>
				<BalanceMode>Session</BalanceMode><ReuseTimeout>0</ReuseTimeout><PartSize>2</PartSize><FullRangeInit>ON</FullRangeInit><WholeClientRequest>ON</WholeClientRequest>
				<Host>*</Host><BypassConnectTimeout>11</BypassConnectTimeout><BypassReceiveTimeout>12</BypassReceiveTimeout></OriginOptions>`),
			vhost: `origin: {connect_timeout: 1, receive_timeout: 2, exclusion: 0, recovery: {cycle: 4, uri: /Up, status: [200, 404], log: off, count: 6}, dns: {max_ttl: 7, backup: 480},
				busy_session_count: 9, balance: session, reuse_timeout: 0, part_size: 2MiB, full_range_init: on, whole_client_request: on, host: "*"}, bypass: {connect_timeout: 11, receive_timeout: 12}`,
		},
		"https origin": {
			files: installation("", `<Origin Protocol="HTTPS"/>`, `<Origin><Address2>B.example/Pub</Address2><HealthChecker ResCode="0" Timeout="1" Recovery="2" Log="OFF">/</HealthChecker></Origin>`),
			vhost: `origin: {addresses: ["https://192.0.2.1"], standby: ["https://b.example/Pub"], health_checks: [{timeout: 1, recovery: 2, log: off}]}`,
		},
		"a vhost takes inherited values back": {files: installation("",
			`<Options><CaseSensitive>OFF</CaseSensitive><AccessControl Default="Deny">ON</AccessControl></Options>
				<OriginOptions><Host>b.example</Host><Distribution>ON</Distribution><Recovery ResCode="200"/><BalanceMode>RoundRobin</BalanceMode></OriginOptions>`,
			`<Options><CaseSensitive>ON</CaseSensitive><AccessControl>OFF</AccessControl></Options>
				<OriginOptions><Host/><Distribution>OFF</Distribution><Recovery ResCode="404, 0"/></OriginOptions>`)},
		"attributes are inherited one by one": {
			files: installation("", `<Options><AccessControl Default="Deny" DenialCode="403">OFF</AccessControl>
				<BandwidthThrottling><Settings><Bandwidth Unit="KB">1</Bandwidth><Ratio>150</Ratio></Settings></BandwidthThrottling></Options>`,
				`<Options><AccessControl>ON</AccessControl><BandwidthThrottling><Settings><Bandwidth>64</Bandwidth></Settings></BandwidthThrottling></Options>`).with("acl.txt", "/open/*"),
			vhost: "access: {default: deny, denial_status: 403, rules: [" + noWrites + ", /open/*]}, throttle: {bandwidth: 64KiB, ratio: 150}",
		},
		"an unreadable value leaves the inherited one": {
			files: installation("", "<Options><TTL><Res4xx>9</Res4xx></TTL></Options>", "<Options><TTL>\n<Res4xx>soon</Res4xx></TTL></Options>"),
			vhost: "ttl: {res4xx: 9}", note: "vhosts.xml:2: Vhosts/Vhost/Options/TTL/Res4xx: left out: expected a duration",
		},
		"access list that is off": {files: installation("", "", "").with("acl.txt", "/*, deny"), note: "acl.txt: left out: AccessControl is OFF"},
		"origin's FirstOnly": {
			files: installation("", "", `<OriginOptions><ModifyHeader FirstOnly="ON">ON</ModifyHeader></OriginOptions>`).with("headers.txt", twoOfEach),
			vhost: `headers: {first_only: on, rules: ["/a, $ORGREQ[A: 1], set", "/*, $ORGREQ[B: 1], set"]}`, note: "headers.txt:2: left out: Options/ModifyHeader is OFF",
		},
		"two FirstOnly that differ": {
			files: installation("", "<Options><ModifyHeader>ON</ModifyHeader></Options>", `<OriginOptions><ModifyHeader FirstOnly="ON">ON</ModifyHeader></OriginOptions>`).with("headers.txt", twoOfEach),
			vhost: `headers: {rules: ["` + strings.ReplaceAll(twoOfEach, "\n", `", "`) + `"]}`, note: "first_only is one switch",
		},
		"never busy":              {files: installation("", "<OriginOptions><BusySessionCount>0</BusySessionCount></OriginOptions>", ""), vhost: "origin: {busy_session_count: 2147483647}"},
		"service addresses":       {files: installation("<Cache><Listen>127.0.0.2, ::1</Listen></Cache>", "", "<Listen>*:81</Listen>"), node: `listen: ["127.0.0.2:81", "[::1]:81"]`},
		"a checker without a URI": {files: installation("", "", `<Origin><HealthChecker Cycle="2"/></Origin>`), vhost: "origin: {health_checks: [{cycle: 2}]}"},
		"origins on several ports": {
			files: installation("", "", "<Origin><Address2>192.0.2.2:81</Address2></Origin>"), vhost: `origin: {standby: ["192.0.2.2:81"]}`, note: "no port in Host",
		},
		"writes and affinity": {
			files: installation("", `<Options><BypassPostRequest OriginAffinity="OFF"/></Options>`, `<Options><BypassPutRequest OriginAffinity="OFF" Sticky="ON">ON</BypassPutRequest></Options>`),
			vhost: "access: {rules: []}, origin: {sticky: off}", note: "origin.sticky is one switch",
		},
		"a closed node": {
			files: installation(`<Host><ServiceAccess Default="Deny"><Allow>192.0.2.9</Allow><Allow>10.0.0.0/8</Allow><Deny>192.0.2.0/24</Deny><Allow>192.0.0.0/8</Allow></ServiceAccess></Host>`, "", ""),
			vhost: `access: {rules: ["$IP[192.0.2.0/24] & !IP[192.0.2.9], deny, 403", "!IP[192.0.2.9] & !IP[10.0.0.0/8] & !IP[192.0.0.0/8], deny, 403", ` + noWrites + "]}", note: "get 403",
		},
		"a list in the XML that is off": {files: installation("", "", `<MatchingList Target="acl">/a</MatchingList>`), note: "MatchingList: left out: AccessControl is OFF"},
		"lists in the XML and in a file": {
			files: installation("", "", "<MatchingList Target=\"TTL\">\n/a, 1 // one\n/b, soon\n</MatchingList>").with("ttl.txt", "/c, 3, 0 0"),
			vhost: `ttl: {custom: ["/a, 1", "/c, 3"]}`, note: "vhosts.xml:3: left out: expected a duration",
		},
		"dropped parameters": {
			files: installation("", "", "<Options><ApplyQueryString>match</ApplyQueryString></Options>").with("querystring.txt", "*, -a&b"), vhost: "key: {ignore_params: [a, b]}",
		},
		"parameters of some URLs": {
			files: installation("", "", "<Options><ApplyQueryString>MATCH</ApplyQueryString></Options>").with("querystring.txt", "/a, id\n/*, -id"), note: "querystring.txt:2: left out",
		},
		"an unknown keyword": {
			files: installation("", "", "<Options><ModifyHeader>ON</ModifyHeader></Options>").with("headers.txt", "*, $RES[A: #ORG_TIME], set"),
			vhost: `headers: {rules: ["*, $RES[A: #ORG_TIME], set"]}`, note: "headers.txt:1: the value has a keyword",
		},
		"a missing error page": {files: installation("", "", `<Options><ErrorPage ResCode="503">none.html</ErrorPage></Options>`), vhost: "error_status: 503", note: "there is no file"},
		"ports": {
			files: installation("", "", "<Listen>*:81, 192.0.2.9:81</Listen><Listen>192.0.2.9:82</Listen>"),
			node:  `listen: ["192.0.2.9:82", ":81"]`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			result := test.files.mustImport(t)
			same := "{defaults: {ttl: {cookies: strip}, origin: {addresses: [192.0.2.1], sticky: on}, access: {rules: [" + noWrites + "]}}, vhosts: [{name: a.example, " + test.vhost + "}], "
			if !strings.Contains(test.node, "listen: [") {
				same += `listen: [":80"], `
			}
			got, want := load(t, string(result.YAML)), load(t, strings.ReplaceAll(same+test.node+"}", "\t", " "))
			if recovery := &got.Vhosts[0].Origin.Recovery; len(recovery.Status) == 0 {
				recovery.Status = nil
			}
			if !reflect.DeepEqual(got, want) {
				t.Errorf("got\n%s", result.YAML)
			}
			if notes := result.Notes.Error(); !strings.Contains(notes, test.note) || test.note == "" && notes != "" {
				t.Errorf("want the note %q, got %q", test.note, notes)
			}
		})
	}
}

func TestAVhostThatWouldBeExposedIsReported(t *testing.T) {
	f := installation("", "", "<Listen>127.0.0.1:81</Listen>")
	origin := "<Origin><Address>192.0.2.1</Address></Origin>"
	f["vhosts.xml"] = strings.Replace(f["vhosts.xml"], "</Vhosts>", `<Vhost Name="b.example">`+origin+`</Vhost>
		<Vhost Name="c.example"><Listen>OFF</Listen>`+origin+"</Vhost></Vhosts>", 1)
	result := f.mustImport(t)
	for _, want := range []string{"a.example will also answer on :80", "vhosts.xml:2: Vhosts/Vhost: left out: c.example listens nowhere"} {
		if !strings.Contains(result.Notes.Error(), want) {
			t.Errorf("want %q in %v", want, result.Notes)
		}
	}
	if c := load(t, string(result.YAML)); len(c.Vhosts) != 2 {
		t.Errorf("got\n%s", result.YAML)
	}
}

func TestARewriteIsFoundAnywhere(t *testing.T) {
	for pattern, want := range map[string]string{
		"/a/(.*)": ".*?/a/(.*)", "^/a/(.*)": "^/a/(.*)", `(.*)\.jpg$`: `(.*)\.jpg$`, "^/a|/b$": ".*?(?:^/a|/b$).*", "^/a/(.*?)": "^/a/(.*?).*", `/a\.*`: `.*?/a\.*.*`,
	} {
		if got := wholeURL(pattern); got != want {
			t.Errorf("%s gave %s, want %s", pattern, got, want)
		}
	}
}

func TestAQuotaAsARatioIsOfTheVolume(t *testing.T) {
	dir := t.TempDir()
	var volume syscall.Statfs_t
	if err := syscall.Statfs(dir, &volume); err != nil {
		t.Fatal(err)
	}
	result := installation(`<Cache><Storage><Disk Quota="90" QuotaUnit="Ratio">`+dir+"/new</Disk></Storage></Cache>", "", "").mustImport(t)
	share := float64(load(t, string(result.YAML)).Store.Disks[0].Size) / float64(volume.Blocks*uint64(volume.Bsize))
	if share < 0.88 || share > 0.92 || !strings.Contains(result.Notes.Error(), "90% became") {
		t.Errorf("got %.3f of the volume, and %v", share, result.Notes)
	}
}

func TestASubPathIsNoWayRoundItsVhostsRulesOrKeys(t *testing.T) {
	const sub = `<Sub><Path Vhost="b.example">b</Path></Sub>`
	for note, options := range map[string][2]string{
		"a route cannot have the access rules": {"", `<Options><AccessControl>ON</AccessControl></Options><MatchingList Target="acl">/b/open, allow
/b/*</MatchingList>`},
		"a route cannot have the access rules of b":      {"", `<Options><AccessControl Default="Deny">ON</AccessControl></Options>`},
		"a route cannot have the key.headers":            {"", `<Options><CustomKey Status="Active"><Item><Headers>X-Team</Headers></Item></CustomKey></Options>`},
		"a route cannot have the key.apply_query_string": {"<Options><ApplyQueryString>OFF</ApplyQueryString></Options>", ""},
	} {
		f := installation("", "", sub+options[0])
		f["vhosts.xml"] = strings.Replace(f["vhosts.xml"], "</Vhosts>", `<Vhost Name="b.example"><Origin><Address>192.0.2.2</Address></Origin>`+options[1]+"</Vhost></Vhosts>", 1)
		if result := f.mustImport(t); !strings.Contains(result.Notes.Error(), note) || strings.Contains(string(result.YAML), "routes") {
			t.Errorf("want %q, got %v\n%s", note, result.Notes, result.YAML)
		}
	}
}

func TestASubPathMayNameAFacadeAndSaysWhenItIsOneFile(t *testing.T) {
	f := installation("", "", `<Sub><Path Vhost="F.example">/v2.0</Path></Sub>`)
	f["vhosts.xml"] = strings.Replace(f["vhosts.xml"], "</Vhosts>",
		`<Vhost Name="b.example"><Origin><Address>192.0.2.2</Address></Origin></Vhost><Vhost Name="f.example" Status="facade:b.example"/></Vhosts>`, 1)
	result := f.mustImport(t)
	if !strings.Contains(string(result.YAML), "match: /v2.0\n") || !strings.Contains(result.Notes.Error(), "/v2.0 is read as one file") {
		t.Errorf("got %v\n%s", result.Notes, result.YAML)
	}
}

func TestAMatchingListKeepsItsOrder(t *testing.T) {
	const list = `<Options><AccessControl>ON</AccessControl></Options><MatchingList Target="acl">/1, allow
<Item>/2, deny</Item>/3, allow<Item>/4, deny</Item>/5, allow</MatchingList>`
	got := string(installation("", "", list).mustImport(t).YAML)
	rest := got
	for _, line := range []string{"/1, allow\n", "/2, deny\n", "/3, allow\n", "/4, deny\n", "/5, allow\n"} {
		var found bool
		_, rest, found = strings.Cut(rest, line)
		if !found {
			t.Fatalf("%q is missing or too early in\n%s", line, got)
		}
	}
}
