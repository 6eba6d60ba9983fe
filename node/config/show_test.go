package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func mustShow(t *testing.T, source Source) string {
	t.Helper()
	text, err := Show(source)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestShownSettingsLoadToTheSameValues(t *testing.T) {
	odd := writeFiles(t, "c.yaml", `
name: "null"
trusted_proxies: [192.0.2.1-9, "::1"]
store: {freshness: 36h, memory: 2GB}
cluster: {secret_file: secret, weight: 0.25, network: wan}
vhosts:
  - name: "[::1]"
    aliases: ["*.a.example"]
    error_status: 503
    origin: {addresses: ["[::1]:81"], url_rewrite: [{pattern: "/(a|b): #(.*)", replace: "/#1"}]}
    access: {default: deny, rules: ["!IP[::1] & /비밀/*,\tdeny"]}
    throttle: {bandwidth: 512KiB/s}`, "secret", goodSecret)
	for _, source := range []Source{{File: "../../configs/full.yaml"}, {File: odd}, {Origin: "https://app.example", Preset: "wordpress"}} {
		want, shown := mustLoad(t, source), mustShow(t, source)
		again := Source{File: writeFiles(t, "shown.yaml", shown), Preset: "wordpress"}
		got := mustLoad(t, again)
		expect(t, "shown again", mustShow(t, again), shown)
		compare := func(section *field, got, want any) {
			for _, f := range section.leaves() {
				if f.key != vhostsKey && f.index != nil && !sameValue(f.in(reflect.ValueOf(got)), f.in(reflect.ValueOf(want))) {
					t.Errorf("%v: %s differs", source, f.key)
				}
			}
		}
		compare(schema, *got, *want)
		for i := range want.Vhosts {
			compare(schema.child(vhostsKey), got.Vhosts[i], want.Vhosts[i])
		}
	}
}

func TestShowHidesSecrets(t *testing.T) {
	shown := mustShow(t, Source{
		File: writeFiles(t, "c.yaml", oneVhost+`
cluster: {other_secrets: [hush-hush-hush-hush-1, hush-hush-hush-hush-2]}
admin: {token: hush, snmp: {listen: ":161", community: hush}}
sync: {url: "https://hush:hush@cms.example/purge.xml?key=hush"}
defaults: {headers: {rules_file: rules.txt}, access: {rules: ["$HEADER[X-Door: hush], allow"]}}`,
			"rules.txt", "# hush\n/*, $ORGREQ[Authorization: Basic hush], set"),
		Environ: []string{"TIERCACHE_CLUSTER_SECRET=hush-hush-hush-hush"},
	})
	if strings.Contains(shown, "hush") || !strings.Contains(shown, "@cms.example/purge.xml?") {
		t.Errorf("shown:\n%s", shown)
	}
	c := mustLoad(t, Source{File: writeFiles(t, "shown.yaml", shown), Environ: []string{"TIERCACHE_ADMIN_TOKEN=real"}})
	expect(t, "keys left to replace", fmt.Sprint(c.RedactedKeys),
		"[admin.snmp.community cluster.other_secrets cluster.secret sync.url vhosts[0].access.rules vhosts[0].headers.rules]")
}

func TestWhichValuesInRulesAreHidden(t *testing.T) {
	// What stands between < and > is hidden.
	for _, line := range []string{
		"/*, $ORGREQ[X-Origin-Verify: <a[b], c>], set",
		"/*, orgreq [ X-A :<a]b>] , set",
		"/*, $REQ[X-A: <#PORTAL $REQ.B>], set",
		"$COOKIE[door: <a*>] & !HEADER[X-B: <b>]&$HEADER[User-Agent: *bot*], $RES[Set-Cookie: <c=d>], put, 2xx",
		"$HEADER[Cookie] & $COOKIE[a: *], $RES[Cache-Control: max-age=60], set",
		"/*, $ORGREQ[X-Base: #PROTOCOL://$REQ.Host:#PORT], set",
		"$IP[2001:db8::1] & /a:b, deny",
	} {
		want := line
		for strings.Contains(want, "<") {
			want = want[:strings.Index(want, "<")] + Redacted + want[strings.Index(want, ">")+1:]
		}
		expect(t, line, redactRule(strings.NewReplacer("<", "", ">", "").Replace(line)), want)
	}
}
