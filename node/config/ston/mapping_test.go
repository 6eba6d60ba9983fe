package ston

import (
	"reflect"
	"strings"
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
			vhost: "access: {default: deny, denial_status: 403, rules: [/open/*]}, throttle: {bandwidth: 64KiB, ratio: 150}",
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
		"ports": {
			files: installation("", "", "<Listen>*:81, 192.0.2.9:81</Listen><Listen>192.0.2.9:82</Listen>"),
			node:  `listen: ["192.0.2.9:82", ":81"]`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			result := test.files.mustImport(t)
			same := "{defaults: {ttl: {cookies: strip}, origin: {addresses: [192.0.2.1]}}, vhosts: [{name: a.example, " + test.vhost + "}], "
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
