package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/unicode"

	"tiercache/tier/ttl"
)

const (
	oneVhost   = "vhosts: [{name: a.example, origin: {addresses: [192.0.2.1]}}]\n"
	goodSecret = "0123456789abcdef-good"
)

// writeFiles takes names and contents in turn, and gives the path of the first.
func writeFiles(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for file := range slices.Chunk(files, 2) {
		if err := os.WriteFile(filepath.Join(dir, file[0]), []byte(file[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, files[0])
}

func mustLoad(t *testing.T, source Source) *Config {
	t.Helper()
	c, err := Load(source)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func parse(t *testing.T, yaml string) *Config {
	t.Helper()
	c, err := Parse([]byte(yaml), Source{File: "c.yaml"})
	if err != nil {
		t.Fatalf("%v\n%s", err, yaml)
	}
	return c
}

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestFlagsBeatTheEnvironmentWhichBeatsTheFile(t *testing.T) {
	c := mustLoad(t, Source{
		File: writeFiles(t, "c.yaml", "name: file\nrole: child\nmax_connections: 7\nlisten: [':1', ':2']\nadmin: {token: kept, listen: ':3'}\n"+
			"defaults: {ttl: {res4xx: 1, res5xx: 2}}\nvhosts: [{name: a.example, ttl: {res5xx: 3}, origin: {addresses: [192.0.2.1]}}]"),
		Environ: []string{
			"TIERCACHE_NAME=environment", "TIERCACHE_ROLE=Parent", "TIERCACHE_LISTEN=[::1]:4,:5", "TIERCACHE_ADMIN_LISTEN=:6", "TIERCACHE_ADMIN_TOKEN=",
			"TIERCACHE_CLUSTER_SECRET=" + goodSecret, "TIERCACHE_CLUSTER_JOIN=a,b", "TIERCACHE_STORE_DISKS=[{path: /d, size: 2GB}]",
			"TIERCACHE_DEFAULTS_TTL_RES4XX=8", "TIERCACHE_DEFAULTS_TTL_RES5XX=9", "TIERCACHE_PORT=tcp://192.0.2.1:80",
		},
		Name: "flag", Admin: ":10", Join: []string{"c"}, DataDir: "/data",
	})
	expect(t, "name", c.Name, "flag")
	expect(t, "role", c.Role, Parent)
	expect(t, "max_connections", c.MaxConnections, 7)
	expect(t, "listen", c.Listen, []string{"[::1]:4", ":5"})
	expect(t, "admin", c.Admin.Listen+" "+c.Admin.Token, ":10 kept")
	expect(t, "join", c.Cluster.Join, []string{"c"})
	expect(t, "secret", c.Cluster.Secret, goodSecret)
	expect(t, "data_dir", c.DataDir, "/data")
	expect(t, "disks", fmt.Sprint(c.Store.Disks), "[{/d 2000000000}]")
	expect(t, "an inherited value", c.Vhosts[0].TTL.Res4xx, 8*time.Second)
	expect(t, "a vhost's own value", c.Vhosts[0].TTL.Res5xx, 3*time.Second)
}

func TestTheOriginFlagAloneIsAConfiguration(t *testing.T) {
	for origin, host := range map[string]string{"http://127.0.0.1:3000": "*", "[::1]:3000": "*", "https://app.example": ""} {
		c := mustLoad(t, Source{Origin: origin, DataDir: "/data"})
		expect(t, origin, fmt.Sprintf("%t %v %s", c.Vhosts[0].Default, c.Vhosts[0].Origin.Addresses, c.Vhosts[0].Origin.Host), "true ["+origin+"] "+host)
		expect(t, "disks", fmt.Sprint(c.Store.Disks), "[{/data/cache 1073741824}]")
	}
}

func TestVhostsInheritValueByValue(t *testing.T) {
	c := parse(t, `
defaults:
  ttl: {res2xx: {ttl: 60, ratio: 5}, priority: [custom, rescode], custom: ["/a, 1", "/b, 2"]}
  origin: {addresses: [192.0.2.1, 192.0.2.2], health_checks: [{uri: /up}]}
vhosts:
  - &first
    name: A.example.
    ttl: {res2xx: {ratio: 0}, priority: [rescode], custom: []}
    origin: {addresses: [192.0.2.3], health_checks: []}
  - name: b.example
  - {<<: *first, name: c.example}
`)
	a, b := c.Vhosts[0], c.Vhosts[1]
	expect(t, "name", a.Name, "a.example")
	expect(t, "own res2xx", a.TTL.Res2xx, ttl.Growing{TTL: time.Minute, Max: 24 * time.Hour})
	expect(t, "own lists", fmt.Sprintf("%v %v %v %v", a.TTL.Priority, a.TTL.Custom, a.Origin.Addresses, a.Origin.HealthChecks), "[rescode] [] [192.0.2.3] []")
	expect(t, "inherited res2xx", b.TTL.Res2xx, ttl.Growing{TTL: time.Minute, Ratio: 5, Max: 24 * time.Hour})
	expect(t, "inherited lists", fmt.Sprintf("%v %v %v", b.TTL.Priority, b.TTL.Custom, b.Origin.Addresses), "[custom rescode] [{/a 1s} {/b 2s}] [192.0.2.1 192.0.2.2]")
	expect(t, "an entry's defaults", fmt.Sprint(b.Origin.HealthChecks), "[{/up [] 10s 10s 3 5 true}]")
	expect(t, "merged", c.Vhosts[2].TTL, a.TTL)
}

func TestBareNumbers(t *testing.T) {
	c := parse(t, oneVhost+"shutdown_timeout: 90\nstore: {freshness: 2, memory: 2097152}\ndefaults: {origin: {part_size: 4}, post_cache: {max_body: 4}}")
	expect(t, "seconds", c.ShutdownTimeout, 90*time.Second)
	expect(t, "days", c.Store.Freshness, 48*time.Hour)
	expect(t, "bytes", c.Store.Memory+c.Vhosts[0].PostCache.MaxBody, 2<<20+4)
	expect(t, "MiB", c.Vhosts[0].Origin.PartSize, 4<<20)
}

func TestFilesAreFoundBesideTheConfiguration(t *testing.T) {
	path := writeFiles(t,
		"c.yaml", oneVhost+"cluster: {secret_file: secret}\ndefaults: {ttl: {custom_file: ttl.txt, custom: ['/inline, 1']}}",
		"secret", "\ufeff"+goodSecret+"\r\n",
		"ttl.txt", "# comment\n\n/file, 2\n")
	c := mustLoad(t, Source{File: path})
	expect(t, "secret", c.Cluster.Secret, goodSecret)
	expect(t, "custom", fmt.Sprint(c.Vhosts[0].TTL.Custom), "[{/inline 1s} {/file 2s}]")

	c = mustLoad(t, Source{File: path, Environ: []string{"TIERCACHE_CLUSTER_SECRET=other-" + goodSecret}})
	expect(t, "a variable beats the file's secret_file", c.Cluster.Secret, "other-"+goodSecret)
}

const spelledYAML = `# 한글 주석
name: edge
role: child
store:
  memory: 64MiB
  emergency_mode: on
vhosts:
  - name: a.example
    origin:
      addresses: [192.0.2.1]
      balance: hash
    ttl:
      res4xx: 2mins
      custom_file: ttl.txt
    access:
      rules: |
        /비밀/*, deny
        $IP[192.0.2.0/24], allow
`

func TestEverySpellingOfTheFilesGivesTheSameResult(t *testing.T) {
	encoded := func(e encoding.Encoding) func(string) string {
		return func(s string) string {
			s, err := e.NewEncoder().String(s)
			if err != nil {
				t.Error(err)
			}
			return s
		}
	}
	replacing := func(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }
	load := func(t *testing.T, change func(string) string) *Config {
		return mustLoad(t, Source{File: writeFiles(t, "c.yaml", change(spelledYAML), "ttl.txt", change("# 배너\n/배너/*, 2mins\n"))})
	}
	want := load(t, replacing())
	expect(t, "rules", fmt.Sprint(want.Vhosts[0].TTL.Custom, len(want.Vhosts[0].Access.Rules)), "[{/%EB%B0%B0%EB%84%88/* 2m0s}] 2")
	for name, change := range map[string]func(string) string{
		"byte-order mark":       encoded(unicode.UTF8BOM),
		"UTF-16LE":              encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE without mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"EUC-KR":                encoded(korean.EUCKR),
		"CRLF":                  replacing("\n", "\r\n"),
		"indented with tabs":    replacing("  ", "\t"),
		"tabs between fields":   replacing(": ", ":\t", ", ", ",\t"),
		"trailing spaces":       replacing("\n", " \t\n"),
		"no-break spaces":       replacing("  ", "\u00a0 ", ": ", ":\u00a0"),
		"blank lines":           replacing("\n", "\n\n"),
		"letter case": replacing("role: child", "Role: CHILD", "store", "STORE", "MiB", "mib", ": on", ": ON", "a.example", "A.Example",
			"hash", "Hash", "mins", "MINS", "deny", "Deny", "$IP", "$ip"),
	} {
		t.Run(name, func(t *testing.T) { expect(t, "settings", load(t, change), want) })
	}
}

func TestNeedsRestart(t *testing.T) {
	cluster := "cluster: {secret: " + goodSecret
	running := parse(t, oneVhost+cluster+"}")
	for next, want := range map[string][]string{
		cluster + "x, weight: 2, join: [a], standby: on}\nmax_connections: 9\nadmin: {token: t}\ndefaults: {distribution: off}": nil,
		cluster + ", network: wan}\nlisten: [':1']\nstore: {memory: 1GiB}":                                                      {"listen", "cluster.network", "store.memory"},
		"": {"cluster.secret"},
	} {
		expect(t, next, running.NeedsRestart(parse(t, oneVhost+next)), want)
	}
}

func TestFingerprintFollowsWhatDecidesKeys(t *testing.T) {
	of := func(defaults, vhosts string) string {
		return parse(t, "defaults: {origin: {addresses: [192.0.2.1]}, "+defaults+"}\nvhosts: ["+vhosts+"]").Fingerprint()
	}
	usual := of("", "{name: a}, {name: b}")
	expect(t, "order and TTLs", of("ttl: {res4xx: 1}", "{name: b}, {name: a}"), usual)
	expect(t, "key settings", of("key: {ignore_params: [x]}", "{name: a}, {name: b}") == usual, false)
	expect(t, "aliases", of("", "{name: a, aliases: [c]}, {name: b}") == usual, false)
}

func FuzzParse(f *testing.F) {
	f.Add(strings.Replace(spelledYAML, "custom_file: ttl.txt", "custom: ['/a, 1']", 1))
	f.Add(oneVhost + "defaults: &d {<<: *d, throttle: {rules: ['/a, 1mbps']}, origin: {url_rewrite: [{pattern: (a), replace: /#1}]}}")
	f.Add("cluster:\n\tsecret: *x\n---\nadmin: {allow: [192.0.2.1-9, '::1']}")
	f.Fuzz(func(t *testing.T, yaml string) {
		if lower := strings.ToLower(yaml); strings.Contains(lower, "file") || strings.Contains(lower, "cert") {
			t.Skip("would open whatever file it names")
		}
		c, err := Parse([]byte(yaml), Source{File: "c.yaml"})
		if err == nil {
			expect(t, "keys that differ from themselves", c.NeedsRestart(c), nil)
			return
		}
		for line := range strings.Lines(err.Error()) {
			if !strings.HasPrefix(line, "c.yaml") {
				t.Fatalf("names no file: %q", line)
			}
		}
	})
}
