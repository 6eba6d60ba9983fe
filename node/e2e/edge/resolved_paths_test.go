package edge

import (
	"bufio"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"path"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

var spellingSeed = flag.Uint64("spelling-seed", 1, "seed of the settings and URLs that are tried against real origins")

// Each origin responds with the path that it has resolved, a line break and the query.

func startNginxResolver(t *testing.T) string {
	return rig.StartNginx(t, t.TempDir(), `add_header Cache-Control max-age=600; return 200 "$uri\n$args";`).Addr
}

func startGoResolver(t *testing.T) string {
	return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		fmt.Fprint(w, path.Clean(r.URL.Path), "\n", r.URL.RawQuery)
	}).Addr
}

const nodeResolver = `
const server = require('http').createServer((request, response) => {
  try {
    const url = new URL(request.url, 'http://shop.test')
    const file = require('path').posix.normalize(decodeURIComponent(url.pathname))
    response.setHeader('Cache-Control', 'max-age=600').end(file + '\n' + url.search.slice(1))
  } catch {
    response.writeHead(400).end()
  }
}).listen(0, '127.0.0.1', () => console.log(server.address().port))`

func startNodeResolver(t *testing.T) string {
	process := exec.Command(rig.Need(t, "node"), "-e", nodeResolver)
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := process.StdoutPipe()
	must(t, err)
	must(t, process.Start())
	t.Cleanup(func() {
		_ = process.Process.Kill()
		_ = process.Wait()
	})
	port, err := bufio.NewReader(output).ReadString('\n')
	must(t, err)
	return "127.0.0.1:" + strings.TrimSpace(port)
}

type dice struct{ *rand.Rand }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

// drawnSite is a vhost's settings, and what they keep from all but staff.
type drawnSite struct {
	shared    []string
	origin    string
	prefix    string
	allowList bool
}

func (d dice) site() drawnSite {
	s := drawnSite{prefix: d.pick("", "", "/base"), allowList: d.IntN(3) == 0}
	key := fmt.Sprintf("key: {case_sensitive: %s, keep_spelling: %s, sort_query: %s, apply_query_string: %s, %s}",
		d.pick("on", "off"), d.pick("on", "off"), d.pick("on", "off"), d.pick("on", "on", "off"),
		d.pick("", "ignore_params: ['utm*']", "only_params: [all, raw]"))
	access := ruleList("access", "$HEADER["+staff+"], allow", "/private/*", "/static/drafts/*", "*.sql", "/export?all=1&raw=1")
	all := [][]string{{"/img/v2/(.*)", "/static/#1"}, {`/img/(\w+)/([^?]*)(\?.*)?`, "/static/#2.#1#3"}, {"/Files/(.*)", "/static/#1"}}
	if s.allowList {
		access = "access: {default: deny, rules: ['$HEADER[" + staff + "]', '/static/drafts/*, deny', '*.sql, deny', '/img/*', '/Files/*']}"
	} else {
		all = append(all, []string{"/files/(.*)", "/#1"}, []string{"/files(.*)", "#1"}, []string{"/Files/(.*)", "/#1"})
	}
	var pairs []string
	for _, i := range d.Perm(len(all))[:d.IntN(len(all)+1)] {
		pairs = append(pairs, all[i]...)
	}
	s.shared, s.origin = []string{key, access}, rewrites("whole_client_request: "+d.pick("on", "off")+", ", pairs...)
	return s
}

// denies judges what an origin resolved, without any of the cache's code.
func (s *drawnSite) denies(resolved string) bool {
	file, query, _ := strings.Cut(resolved, "\n")
	file, inside := strings.CutPrefix(file, s.prefix)
	switch {
	case !inside, strings.HasPrefix(file, "/static/drafts/"), strings.HasSuffix(file, ".sql"):
		return true
	case s.allowList:
		top, _, _ := strings.Cut(strings.ToLower(strings.TrimPrefix(file, "/")), "/")
		return top != "static" && top != "img" && top != "files"
	}
	return strings.HasPrefix(file, "/private/") || file == "/export" && query == "all=1&raw=1"
}

// words gives the segments of a path, and a query.
func (d dice) words() ([]string, string) {
	text := d.pick("", "", "img/v2/", "img/v2/", "img/sql/", "files/", "Files/", "/x/")
	for range d.IntN(3) {
		text += d.pick("../", "../", "../", "./", "/", "x/", "x/../", "static/", "base/", "..;/", "%/")
	}
	text += d.pick("private/a", "private/a", "drafts/a", "static/drafts/a", "db.sql", "db", "export", "open")
	return strings.Split(text, "/"), d.pick("", "", "?all=1&raw=1", "?raw=1&all=1", "?all=1&utm=7&raw=1", "?ALL=1&x&raw=1", "?/../a")
}

func (d dice) spell(segments []string, query string) string {
	target := ""
	for i, segment := range segments {
		if i > 0 && d.IntN(8) == 0 {
			target += d.pick(`\`, "%2F", "%5c", "//")
		} else {
			target += "/"
		}
		for _, c := range segment {
			switch odds := d.IntN(40); {
			case odds == 0, c == '.' && odds < 12:
				target += fmt.Sprintf(d.pick("%%%02x", "%%%02X", "%%%02x", "%%25%02x"), c)
			case odds == 1:
				target += strings.ToUpper(string(c))
			default:
				target += string(c)
			}
		}
	}
	return target + query
}

func TestNoDeniedPathIsReachedAtARealOrigin(t *testing.T) {
	t.Parallel()
	sites := 12
	if rig.Long() {
		sites = 200
	}
	for name, start := range map[string]func(*testing.T) string{"nginx": startNginxResolver, "Node": startNodeResolver, "Go": startGoResolver} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address, d := start(t), dice{rand.New(rand.NewPCG(*spellingSeed, uint64(len(name))))}
			c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(address)})
			parent, child := c.Parents[0], c.Children[0]
			served, servedToStaffOnly := 0, 0
			for round := range sites {
				site := d.site()
				// A vhost of its own gives each round an empty cache.
				config := func(settings ...string) string {
					return strings.ReplaceAll(rig.Site(address+site.prefix, append(settings, site.shared...)...), rig.Host, fmt.Sprint(round, ".", rig.Host))
				}
				childConfig := d.pick(config(), config(site.origin))
				for n, text := range map[*rig.Node]string{parent: config(site.origin), child: childConfig} {
					if r := n.Reload(text); r.Status != http.StatusOK {
						t.Fatalf("%s\n%s", r.Body, text)
					}
				}
				wire := rig.Dial(t, []*rig.Node{parent, child}[round%2].Addr, nil)
				get := func(target, field string) rig.Reply {
					r := wire.Send(fmt.Sprintf("GET %s HTTP/1.1\r\nHost: %d.%s\r\n%s\r\n\r\n", target, round, rig.Host, field)).Reply()
					must(t, r.Err)
					return r
				}
				for range 60 {
					segments, query := d.words()
					target := d.spell(segments, query)
					if d.IntN(2) == 0 {
						if r := get(target, staff); r.Status == http.StatusOK && site.denies(r.Body) {
							servedToStaffOnly++
						}
					}
					bare, _, _ := strings.Cut(target, "?")
					for _, target := range []string{target, strings.ToLower(target), bare, d.spell(segments, query)} {
						r := get(target, "X-Key: none")
						if r.Status != http.StatusOK {
							continue
						}
						served++
						if site.denies(r.Body) {
							t.Fatalf("seed %d, round %d: %s reached %q (%s) under\n%s\nand on the child\n%s",
								*spellingSeed, round, target, r.Body, r.Result(), config(site.origin), childConfig)
						}
					}
				}
				wire.Close()
			}
			if served < 20*sites || servedToStaffOnly < 3*sites {
				t.Errorf("only %d URLs were served, and %d denied ones to staff", served, servedToStaffOnly)
			}
		})
	}
}
