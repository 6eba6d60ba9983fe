package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func errorsOf(t *testing.T, yaml string, source Source) string {
	t.Helper()
	source.File = "c.yaml"
	_, err := Parse([]byte(yaml), source)
	if err == nil {
		t.Fatalf("accepted:\n%s", yaml)
	}
	return err.Error()
}

func TestAnErrorIsReportedOnceWithItsPlace(t *testing.T) {
	for yaml, want := range map[string]string{
		"lissten: [':1']":                                         `c.yaml:2: lissten: unknown key; the nearest valid one is "listen"`,
		"store:\n  memroy: 1GiB":                                  `c.yaml:3: store.memroy: unknown key; the nearest valid one is "memory"`,
		"ttl: {}":                                                 "(there is a defaults.ttl)",
		"store.memory: 1GiB":                                      "nest keys",
		"store: 5":                                                `c.yaml:2: store: expected keys such as "disks"`,
		"store: {memory: lots}":                                   "c.yaml:2: store.memory: expected a size",
		"store: {memory: 256}":                                    "store.memory: expected a size of at least 1MiB, got 256 bytes",
		"store: {disks: [{path: /a}]}":                            "store.disks[0].size: expected a size",
		"store: {disks: {path: /a}}":                              "store.disks: expected a list",
		"role: edge":                                              `c.yaml:2: role: expected one of parent, child, got "edge"`,
		"role: child\nROLE: parent":                               "c.yaml:3: role: expected each key once; this one is also on line 2",
		"name: a b":                                               "name: expected up to 128 letters",
		"max_connections: 1.000":                                  "max_connections: expected a whole number",
		"shutdown_timeout: -1":                                    "shutdown_timeout: expected a duration",
		"shutdown_timeout:":                                       "shutdown_timeout: expected a value, got nothing",
		"listen:\n  - ':1'\n  - 8080":                             "c.yaml:4: listen[1]: expected an address",
		"listen: [':10040']":                                      "admin.listen: expected a port of its own, but listen[0] also uses 10040",
		"trusted_proxies: [192.0.2.0/33]":                         "trusted_proxies[0]: expected an address",
		"tls: {listen: [':1']}":                                   "tls.certificates: expected at least one certificate",
		"tls: {listen: [':1'], acme: {email: a@b.test}}":          "or tls.acme.accept_terms",
		"tls: {acme: {email: nobody}}":                            "tls.acme.email: expected one address",
		"tls: {acme: {directory: 'http://127.0.0.1/dir'}}":        "tls.acme.directory: expected an https:// URL",
		"tls: {acme: {ca_file: no}}":                              "tls.acme.ca_file: open no",
		"tls: {proxy_listen: [':1']}\ntrusted_proxies: ['::1']":   "tls.certificates: expected at least one certificate",
		"tls: {http3: on}":                                        "tls.http3: expected an address in tls.listen",
		"proxy_listen: [':1']":                                    "trusted_proxies: expected the load balancers' addresses",
		"proxy_listen: [':8080']\ntrusted_proxies: ['::1']":       "proxy_listen[0]: expected a port of its own",
		"tls: {certificates: [{cert: no, key: no}]}":              "tls.certificates[0]: cannot load no",
		"admin: {snmp: {listen: ':161'}}":                         "admin.snmp.community: expected a community",
		"cluster: {join: [a]}":                                    "c.yaml:2: cluster.join: needs cluster.secret",
		"cluster: {secret_file: none, join: [a]}":                 "cluster.secret_file: cannot read the file: no such file",
		"sync: {url: cms.example}":                                "sync.url: expected an http",
		"defaults: {name: a}":                                     "defaults.name: unknown key",
		"defaults: {distribution: maybe}":                         "defaults.distribution: expected on or off",
		"defaults: {error_status: 200}":                           "defaults.error_status: expected gateway or a status",
		"defaults: {origin: {connect_timeout: 0}}":                "c.yaml:2: defaults.origin.connect_timeout: expected a duration above zero",
		"defaults: {ttl: {priority: [x, rescode]}}":               "defaults.ttl.priority[0]: expected one of",
		"defaults: {ttl: {custom_file: none}}":                    "c.yaml:2: defaults.ttl.custom_file: cannot read none",
		"defaults:\n access:\n  rules: |\n   /a\n   /b, dny":      `c.yaml:6: defaults.access.rules[1]: expected one of allow, deny, redirect, got "dny"`,
		"defaults:\n access:\n  rules:\n  - !IP[192.0.2.1]":       "c.yaml:5: defaults.access.rules[0]: expected quotes",
		"defaults:\n ttl:\n  custom:\n  - *.png, 1":               "c.yaml:5: not valid YAML",
		"defaults:\n headers:\n  rules:\n  - /a, $RES[A: b], set": "c.yaml:5: defaults.headers.rules[0]: expected a single value",
		"defaults:\n bypass:\n  rules: [/a, cache]":               "defaults.bypass.rules[1]: expected a URL pattern",
		"defaults:\n  origin:\n\texclusion: 1\n":                  "c.yaml:4: the meaning depends on the width of a tab",
		"---\nrole: child":                                        "c.yaml:2: expected one YAML document",
		"# \xff\xff":                                              "c.yaml:2: the text is not UTF-8",
	} {
		if got := errorsOf(t, oneVhost+yaml, Source{}); !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%q: want only %q, got\n%s", yaml, want, got)
		}
	}
}

func TestAllErrorsAreListedInOrder(t *testing.T) {
	got := errorsOf(t, `defaults: {throttle: {ratio: 0}}
vhosts:
  - name: a.example
    default: on
    origin: {adresses: [192.0.2.1]}
  - name: b.example
    aliases: [A.example]
    default: on
  - name: http://c.example
    origin: {addresses: ["192.0.2.1:0"]}
`, Source{Role: "parent", Listen: []string{"80"}, Environ: []string{"TIERCACHE_LOG_LEVEL=loud"}})
	want := []string{
		"--listen: listen[0]: expected an address",
		"TIERCACHE_LOG_LEVEL: log.level: expected one of",
		"c.yaml:1: defaults.throttle.ratio: expected a percentage above zero",
		`c.yaml:5: vhosts[0].origin.adresses: unknown key; the nearest valid one is "addresses"`,
		"c.yaml:6: vhosts[1].origin.addresses: expected at least one address",
		"c.yaml:7: vhosts[1].aliases[0]: expected each host once",
		"c.yaml:8: vhosts[1].default: expected one default vhost",
		"c.yaml:9: vhosts[2].name: expected a host name without a scheme",
		"c.yaml:10: vhosts[2].origin.addresses[0]: expected [http",
	}
	lines := strings.Split(got, "\n")
	for i := range want {
		if len(lines) != len(want) || !strings.HasPrefix(lines[i], want[i]) {
			t.Fatalf("want line %d to begin %q, got\n%s", i+1, want[i], got)
		}
	}
}

func TestAnErrorInARuleFileNamesThatFile(t *testing.T) {
	path := writeFiles(t, "c.yaml", oneVhost+"defaults: {access: {rules_file: acl.txt}, ttl: {custom_file: ttl.txt}}",
		"acl.txt", "# first\r\n\r\n/a deny\r\n", "ttl.txt", "/a, 1\n/\xff\xff, 2")
	_, err := Load(Source{File: path})
	for _, want := range []string{"acl.txt:3: defaults.access.rules_file: expected a comma", "ttl.txt:2: defaults.ttl.custom_file: the text is not"} {
		if err == nil || !strings.Contains(err.Error(), filepath.Join(filepath.Dir(path), want)) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestSecretsAreNeverEchoed(t *testing.T) {
	const secret = "hunter2"
	for _, form := range []string{
		"cluster: {secret: %s}", "cluster: {secret: [%s]}", "cluster: {secret: {%s: a}}", "cluster: %s", "cluster: {secrt: %s}",
		"cluster: {secret:%s}", "cluster: {secret=%s}", "cluster: {secret %s}", "cluster:\n  secret: *%s", "cluster:\n  secret: !%s",
		"cluster:\n  secret: &%s", "cluster:\n  secret: \"%s", "cluster: {secret: 0123456789abcdef,%s}", "cluster: {secret_file: %s}",
		"cluster: {other_secrets: [%s]}", "cluster: {secret: %[1]s-%[1]s-%[1]s, secret_file: a}", "admin: {token: \"%s\\na\"}", "admin: {token: a,%s}",
		"admin: {snmp: {community: [%s]}}", "sync: {url: 'ftp://me:%s@a'}", "defaults: {origin: {standby: ['http://me:%s@a']}}",
		"tls: {certificates: [{cert: a, key: '-----BEGIN %s'}]}",
		"defaults: {headers: {rules: ['/a, $ORGREQ[Authorization: %s], sett']}}",
		"defaults: {headers: {rules: ['$URL[/a] $ORGREQ[Authorization: %s], set']}}",
	} {
		if got := errorsOf(t, oneVhost+fmt.Sprintf(form, secret), Source{}); strings.Contains(got, secret) {
			t.Errorf("%q: %s", form, got)
		}
	}
	if got := errorsOf(t, oneVhost, Source{Environ: []string{"TIERCACHE_CLUSTER_SECRET=" + secret}}); strings.Contains(got, secret) {
		t.Error(got)
	}
	if _, err := Load(Source{File: writeFiles(t, "c.yaml", oneVhost+"cluster: {secret_file: s}", "s", secret)}); err == nil || strings.Contains(err.Error(), secret) {
		t.Errorf("a short secret_file: %v", err)
	}
}

func TestAnchorsCannotMultiplyWithoutEnd(t *testing.T) {
	got := errorsOf(t, oneVhost+"defaults: &d {<<: [*d, *d]}", Source{})
	if !strings.Contains(got, "c.yaml:2: defaults: expected << to name other sections") {
		t.Error(got)
	}
}
