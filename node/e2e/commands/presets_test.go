package commands

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

// serveWith runs serve until stop, which gives its log.
func serveWith(t *testing.T, args ...string) (service string, stop func() ended) {
	t.Helper()
	ports := rig.FreeAddresses(t, rig.NewIP(), 2)
	cmd := command(t, append([]string{"serve", "--listen", ports[0], "--admin", ports[1]}, args...)...)
	wait := start(t, cmd)
	awaitReady(t, ports[1])
	return ports[0], func() ended {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		return wait().expect(0)
	}
}

// echoHost gives a lifetime to all but /page.
func echoHost(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/page" {
		w.Header().Set("Cache-Control", "max-age=600")
	}
	fmt.Fprint(w, r.Host)
}

func expectReply(t *testing.T, url, result, body string) {
	t.Helper()
	if reply := get(url, "site.test:8080"); reply.Result() != result || reply.Body != body {
		t.Errorf("%s, expecting %s %s: %+v", url, result, body, reply)
	}
}

func TestAnOriginAtLocalhostGetsAPortInHost(t *testing.T) {
	t.Parallel()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(echoHost), ReadHeaderTimeout: rig.Timeout}
	go func() { _ = server.Serve(l) }() // it returns at Close
	defer server.Close()
	origin := fmt.Sprintf("localhost:%d", l.Addr().(*net.TCPAddr).Port)
	for preset, host := range map[string]string{"none": origin, "web": "site.test:8080"} {
		service, stop := serveWith(t, "--origin", "http://"+origin, "--preset", preset)
		expectReply(t, "http://"+service+"/", "TCP_MISS", host)
		stop()
	}
}

func TestTheQuickStartShowsAMissAHitAndAPurge(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Type", "image/png") })
	readme := shipped(t, "README.md")
	arguments := func(program string) []string {
		_, rest, _ := strings.Cut(readme, "\n"+program+" ")
		return strings.Fields(strings.Replace(rest[:strings.IndexAny(rest, "#\n")], "127.0.0.1:3000", origin.Addr, 1))
	}
	ports := rig.FreeAddresses(t, rig.NewIP(), 2)
	wait := start(t, command(t, append([]string{"serve", "--listen", ports[0], "--admin", ports[1]}, arguments("bin/tiercache serve")...)...))
	t.Cleanup(func() { wait() })
	awaitReady(t, ports[1])
	ask := func() string {
		return get(strings.Replace(arguments("curl -i")[0], "127.0.0.1:8080", ports[0], 1), "127.0.0.1:8080").Result()
	}
	if results := ask() + " " + ask(); results != "TCP_MISS TCP_HIT" {
		t.Errorf("got %s", results)
	}
	run(t, "purge", arguments("bin/tiercache purge")[0], "--admin", ports[1]).expect(0, `^purge: 1 object`)
}

func TestTheDefaultPolicyIsExplainedOnce(t *testing.T) {
	t.Parallel()
	file := writeFile(t, `
defaults: {origin: {addresses: [`+unusedAddress(t)+`]}}
vhosts: [{name: a}, {name: b, preset: web}, {name: c, preset: none}, {name: d, ttl: {policy: managed}}, {name: e}]`)
	_, stop := serveWith(t, "-c", file)
	if log := stop().expect(0, `"vhosts":\["a","e"\].*managed.*--preset web`).stderr; strings.Count(log, "--preset") != 1 {
		t.Errorf("the log:\n%s", log)
	}
	_, stop = serveWith(t, "-c", file, "--preset", "web")
	if log := stop().stderr; strings.Contains(log, "--preset") {
		t.Errorf("the log:\n%s", log)
	}
}

func TestInitWritesAFileThatServes(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, echoHost)
	cmd := command(t, "init", "--origin", origin.Addr)
	start(t, cmd)().expect(0, `serve -c tiercache.yaml$`)
	file := filepath.Join(cmd.Dir, "tiercache.yaml")
	run(t, "check", "-c", file).expect(0, `^OK`)
	service, stop := serveWith(t, "-c", file)
	for _, step := range [][2]string{{"/?utm_source=a", "TCP_MISS"}, {"/?gclid=b", "TCP_HIT"}, {"/page", "TCP_MISS"}, {"/page", "TCP_MISS"}} {
		expectReply(t, "http://"+service+step[0], step[1], "site.test:8080")
	}
	origin.Stop()
	if reply := get("http://"+service+"/other", "site.test"); reply.Status != http.StatusBadGateway {
		t.Errorf("without the origin: %+v", reply)
	}
	stop()
}

func TestInitFollowsItsFlagsAndOverwritesNothing(t *testing.T) {
	t.Parallel()
	text := run(t, "init", "-", "--preset", "WordPress", "--origin", "https://blog.example").expect(0).stdout
	uncommented := strings.NewReplacer("#bypass", "bypass", "#  ", "  ").Replace(text)
	run(t, "check", "--show", "-c", writeFile(t, uncommented)).expect(0, `^ +host: ""$`, `/account/\*, bypass$`, `wordpress_logged_in`)

	file := writeFile(t, "mine")
	run(t, "init", file).expect(1, `already exists`)
	if kept, _ := os.ReadFile(file); string(kept) != "mine" {
		t.Errorf("the file now holds %q", kept)
	}
	run(t, "init", "absent/a.yaml").expect(1, `absent/a.yaml: no such file`)
	for want, args := range map[string][]string{
		`--preset: .*web, wordpress, none, got "drupal"`: {"--preset", "drupal"},
		`--origin: .*got "ftp://a"`:                      {"--origin", "ftp://a"},
		`cannot be empty`:                                {"--origin", ""},
		`an origin goes after --origin`:                  {"http://127.0.0.1:3000"},
		`takes one argument`:                             {"a", "b"},
	} {
		cmd := command(t, append([]string{"init"}, args...)...)
		start(t, cmd)().expect(2, want)
		if made, _ := os.ReadDir(cmd.Dir); len(made) > 0 {
			t.Errorf("%v made %v", args, made)
		}
	}
}

func TestShownSettingsPassCheckButNeedTheirSecretsToServe(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "admin: {token: hush}\n"+rig.Site(unusedAddress(t)))
	shown := run(t, "check", "--show", "-c", file, "--preset", "web").expect(0, `^ +policy: standard$`, `^ +error_status: gateway$`)
	if strings.Contains(shown.stdout+shown.stderr, "hush") {
		t.Errorf("the token is in:\n%s", shown.stdout)
	}
	file = writeFile(t, shown.stdout)
	run(t, "check", "-c", file).expect(0, `^OK`, `^warning: admin.token: `)
	run(t, "serve", "-c", file, "--listen", unusedAddress(t), "--admin", unusedAddress(t)).expect(1, `^tiercache: admin.token: a node needs the real value`)
	run(t, "check", "--show", "-c", file, "--preset", "drupal").expect(1, `\A--preset: .*web, wordpress.*\n\z`)
}

func TestWordPressSharesOnlyAnonymousPages(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		_, user, _ := strings.Cut(r.Header.Get("Cookie"), "=user-")
		fmt.Fprint(w, "for ", user)
	})
	cluster := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(origin.Addr), Env: []string{"TIERCACHE_DEFAULTS_PRESET=wordpress"}})
	child := cluster.Children[0]
	personal := func() {
		for _, name := range []string{"wordpress_logged_in_0a", "wordpress.logged%5Fin_0a", "comment_author_0a", "wp-postpass_0a", "woocommerce_cart_hash"} {
			if reply := child.Get("/blog/post/", "Cookie: _ga=1; "+name+"=user-"+name); reply.Body != "for "+name {
				t.Errorf("%s got %+v", name, reply)
			}
		}
	}
	personal()
	child.Expect("/blog/post/", "TCP_MISS", "for ")
	personal()
	child.Expect("/blog/post/?utm_source=mail&fbclid=1", "TCP_HIT", "for ", "Cookie: wordpress_test_cookie=1")
	for _, target := range []string{"/blog/wp-login.php", "/blog/?rest_route=/", "/blog/post/?unapproved=1&moderation-hash=a"} {
		child.Get(target)
		child.Get(target)
		if count := origin.Count(target); count != 2 {
			t.Errorf("%s was fetched %d times", target, count)
		}
	}
}
