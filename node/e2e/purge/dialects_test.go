package purge

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// catalog is what each dialect is tried on: a name, a URL, and the field with its tags.
var catalog = []struct{ name, host, target, tags string }{
	{"home", rig.Host, "/", "X-Cache-Tags: site-1,home"},
	{"post", rig.Host, "/blog/a/", "X-Cache-Tags: site-1, p-42,a-1"},
	{"query", rig.Host, "/blog/a/?x=1", ""},
	{"blogroll", rig.Host, "/blogroll", "X-Cache-Tags: p-421"},
	{"sitemap", rig.Host, "/post-sitemap2.xml", ""},
	{"product", rig.Host, "/product.html", "X-Magento-Tags: cat_p_12,cat_c_3"},
	{"product2", rig.Host, "/product2.html", "X-Magento-Tags: cat_p_123"},
	{"node", rig.Host, "/node/1", "Cache-Tags: node:1 config:system.site"},
	{"node10", rig.Host, "/node/10", "Purge-Cache-Tags: node:10 rendered"},
	{"book", rig.Host, "/books/1", "Cache-Tags: /books/1,/books"},
	{"souin", rig.Host, "/books/2", "Surrogate-Key: /books/2, /authors/7"},
	{"keyed", rig.Host, "/wiki/Keys_(music)", "xkey: k1 k2"},
	{"spaced", rig.Host, "/shoes", "Cache-Tag: red shoes,sale"},
	{"grouped", rig.Host, "/hats", `Cache-Groups: "felt hats", "caps"`},
	{"other", "blog.test", "/blog/a/", "X-Magento-Tags: cat_p_12 p-42 node:1 k1"},
}

const (
	wholeShop = "home post query blogroll sitemap product product2 node node10 book souin keyed spaced grouped"
	byAddress = "Host: 192.0.2.9"
)

var dialectCases = []struct {
	start  string
	fields []string
	status int
	gone   string // with ~ first, they are expired and not purged
}{
	// Proxy Cache Purge, and WP Rocket
	{"PURGE /blog/a/?x=1", []string{"X-Purge-Method: default"}, 200, "query"},
	{"PURGE /blog/.*", []string{"X-Purge-Method: regex"}, 200, "post query"},
	{"PURGE /wiki/Keys_(music).*", []string{"X-Purge-Method: regex"}, 200, "keyed"},
	{"PURGE /.*", []string{"X-Purge-Method: regex", "Host: shop.test:8080"}, 200, wholeShop},
	{"PURGE /", []string{"X-Purge-Method: tags", "X-Cache-Tags-Pattern: p-42|pt-post|home"}, 200, "home post"},
	{"PURGE /", []string{"X-Purge-Method: tags"}, 400, ""},
	{"PURGE /", []string{"X-Purge-Method: other"}, 400, ""},
	// W3 Total Cache
	{"PURGE /blog/a/", []string{"Connection: close"}, 200, "post"},
	{"PURGE /.*", nil, 200, wholeShop},
	{"PURGE /blog/.*", nil, 200, "post query"},
	{`PURGE /([a-z0-9_\-]*?)sitemap([a-z0-9_\-]*)?\.(?:xml|xsl)`, nil, 200, "sitemap"},
	// nginx-helper, and ngx_cache_purge
	{"GET /purge/blog/a/?x=1", nil, 200, "query"},
	{"GET /purge/node/*", nil, 200, "node node10"},
	{"GET /purge/", []string{"Sec-Fetch-Site: cross-site"}, 403, ""},
	{"PURGE /purgeall", nil, 200, wholeShop},
	// Magento
	{"PURGE /", []string{byAddress, "X-Magento-Tags-Pattern: ((^|,)cat_p_12(,|$))|((^|,)cat_c_9(,|$))"}, 200, "product other"},
	{"PURGE /", []string{"X-Magento-Tags-Pattern: ((^|,)cat_p_12(,|$))", "X-Magento-Purge-Soft: 1"}, 200, "~ product"},
	{"PURGE /", []string{"X-Magento-Tags-Pattern: ,)cat_c_3(,|$))|((^|,)cat_p_123(,"}, 200, "product product2"},
	{"PURGE /", []string{"Host: varnish", "X-Magento-Tags-Pattern: .*"}, 200, wholeShop + " other"},
	{"PURGE /", []string{byAddress, "X-Magento-Tags-Pattern: ((^|,)cat_p_[0-9]+(,|$))"}, 200, wholeShop + " other"},
	{"PURGE /", []string{byAddress, "X-Pool: a"}, 200, wholeShop + " other"},
	// Drupal
	{"BAN /", []string{"Purge-Cache-Tags: node:1"}, 200, "node"},
	{"BAN /", []string{"Cache-Tags: config:system.site|rendered"}, 200, "node node10"},
	{"BAN /", []string{"X-Cache-Tags: node:10,home\tk2"}, 200, "home node10 keyed"},
	{"BAN /", []string{"Cache-Tags: .+"}, 200, wholeShop},
	{"BAN /", []string{"Cache-Tags: node:[0-9]+"}, 400, ""},
	{"BAN /tags", []string{byAddress, "Cache-Tags: node:1 node:10"}, 200, "node node10 other"},
	{"BAN /node/*", nil, 200, "node node10"},
	{"BAN /.*", nil, 200, wholeShop},
	{"BAN /site", []string{byAddress}, 200, wholeShop + " other"},
	{"PURGE /site", []string{byAddress}, 200, wholeShop + " other"},
	// FOSHttpCache
	{"GET /node/1", []string{"Cache-Control: no-cache"}, 200, "node"},
	{"GET /node/1", []string{"X-Refresh: 1"}, 200, "node"},
	{"BAN /", []string{"X-Host: .*", `X-Url: ^/node/[0-9]+$`, "X-Content-Type: .*"}, 200, "node node10"},
	{"BAN /", []string{"X-Host: ^(blog.test|gone.test)$", "X-Url: /a/", "X-Content-Type: .*"}, 200, "other"},
	{"BAN /", []string{`X-Host: ^(www\.)?shop\.`, "X-Url: .*", "X-Content-Type: text/html"}, 200, wholeShop},
	{"BAN /", []string{"X-Host: .*", "X-Url: .*", "X-Content-Type: .*", `X-Cache-Tags: (^|,)(a\-1|k1)(,|$)`}, 200, "post keyed other"},
	{"BAN /", []string{"X-Host: .*", "X-Url: .*", "X-Content-Type: .*", `X-Cache-Tags: (home|p\-421)(,.+)?$`}, 200, "home blogroll"},
	{"BAN /", []string{"X-Host: .*", "X-Url: ^/(?!node)", "X-Content-Type: .*"}, 400, ""},
	{"PURGEKEYS /", []string{"xkey-softpurge: k2 home"}, 200, "~ home keyed"},
	{"PURGEKEYS /", []string{"xkey-purge: k1"}, 200, "keyed"},
	{"PURGEKEYS /", nil, 400, ""},
	{"PURGETAGS /", []string{"X-Cache-Tags: home,a-1"}, 200, "home post"},
	{"PURGE /", []string{"Clear-Cache: true"}, 200, wholeShop},
	// API Platform
	{"BAN /", []string{"Host: cache", `ApiPlatform-Ban-Regex: (/books/1|/authors/7)($|\,)`}, 200, "book souin"},
	{"BAN /", []string{`ApiPlatform-Ban-Regex: /books/(1|2)($|\,)`}, 400, ""},
	{"PURGE /", []string{"xkey: /books /x"}, 200, "book"},
	{"PURGE /souin-api", []string{"Surrogate-Key: /books/2, /books/1"}, 200, "book souin"},
	// Shopware
	{"PURGE /", []string{byAddress, "xkey: k1"}, 200, "keyed other"},
	{"PURGE /blog/a/", []string{byAddress}, 200, "post other"},
	{"BAN /", []string{byAddress}, 200, wholeShop + " other"},
	{"PURGE /", []string{byAddress}, 200, wholeShop + " other"},
	// Spellings that an operator's settings give, and mixtures
	{"PURGE /", []string{"Cache-Tag: red shoes"}, 200, "spaced"},
	{"PURGE /", []string{`Cache-Groups: "felt hats"`}, 200, "grouped"},
	{"BAN /", []string{"Surrogate-Key: home|k2"}, 200, "home keyed"},
	{"BAN /", []string{"xkey: node:[0-9]+"}, 400, ""},
	{"PURGE /", []string{"xkey: home|k2 /a?b"}, 200, "home keyed"},
	{"PURGE /", []string{"xkey-softpurge: k2", "Surrogate-Key: home", "Cache-Tags: node:10"}, 200, "home node10 keyed"},
	{"PURGE /", []string{"xkey: k2", "Clear-Cache: true"}, 200, wholeShop},
	{"PURGE /", []string{"X-Pool: a", "X-Magento-Tags-Pattern: ((^|,)cat_p_12(,|$))"}, 200, wholeShop + " other"},
	{"BAN /prod.*html", nil, 200, "product product2"},
	{"BAN /(node|books)/*", nil, 200, "node node10 book souin"},
	{"BAN /", []string{"X-Url: ^/shoes", "X-Url: ^/hats"}, 200, "spaced grouped"},
	{"BAN /", []string{`X-Host: ^blog\.test:\d+$`, "X-Url: .*"}, 200, "other"},
	{"BAN /", []string{`X-Host: ^blog\.test:(80|443)$`, "X-Url: ^/blog/a/$"}, 200, "post other"},
	{"PURGE /blog/a/?x=1", []string{"X-Purge-Method: regex"}, 200, "query"},
	{"PURGE /purge/node/1", nil, 200, "node"},
	{"GET /purge/node/1", []string{"Referer: http://elsewhere.test/"}, 403, ""},
	{"GET /purge/node/1", []string{"Referer: https://shop.test/purge/node/1"}, 200, "node"},
	// MediaWiki
	{"PURGE http://shop.test/wiki/Keys_(music)", []string{"Proxy-Connection: Keep-Alive"}, 200, "keyed"},
	{"PURGE /blog/a/", []string{"Host: mistyped.test"}, 404, ""},
}

func serveCatalog(w http.ResponseWriter, r *http.Request) {
	for _, item := range catalog {
		if name, tags, tagged := strings.Cut(item.tags, ": "); tagged && item.host == r.Host && item.target == r.RequestURI {
			w.Header().Set(name, tags)
		}
	}
	w.Header().Set("ETag", `"1"`)
	if r.Header.Get("If-None-Match") != "" {
		w.WriteHeader(http.StatusNotModified)
	}
}

func sendRaw(t *testing.T, n *rig.Node, start string, fields ...string) *rig.Wire {
	if !slices.ContainsFunc(fields, func(f string) bool { return strings.HasPrefix(f, "Host:") }) {
		fields = append(slices.Clip(fields), "Host: "+rig.Host)
	}
	return rig.Dial(t, n.Addr, nil).Send(start + " HTTP/1.1\r\n" + strings.Join(fields, "\r\n") + "\r\n\r\n")
}

// Each request goes to one child, and its effect is looked for on the other.
func TestContentSystemsPurgeWhatTheyMeanAndNoMore(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, serveCatalog)
	c := rig.StartCluster(t, 1, 2, rig.Options{Inside: true, Token: "unknown to them", Config: unhurried +
		"admin: {token: unknown to them, purge_allow: [127.0.0.0/8]}\nvhosts: [{name: shop.test}, {name: blog.test}]\n" +
		"defaults: {origin: {addresses: [" + origin.Addr + `], host: "*"}, purge: {url_prefix: /purge}}` + "\n"})
	changed := func() (names []string) {
		for _, item := range catalog {
			switch result := sendRaw(t, c.Children[1], "GET "+item.target, "Host: "+item.host, "Connection: close").Expect(http.StatusOK).Result(); {
			case result == confirmed && len(names) == 0:
				names = append(names, "~", item.name)
			case result != hit:
				names = append(names, item.name)
			}
		}
		return names
	}
	changed()
	for _, d := range dialectCases {
		r := sendRaw(t, c.Children[0], d.start, d.fields...).Reply()
		if gone := strings.Join(changed(), " "); r.Status != d.status || gone != d.gone {
			t.Errorf("%s %q: got %d, and %q went; want %d and %q\n%s", d.start, d.fields, r.Status, gone, d.status, d.gone, r.Body)
		}
	}
	if logged := strings.Count(c.Children[0].Log(), `"message":"invalidation"`); logged > len(dialectCases) {
		t.Errorf("%d calls made %d lines of log", len(dialectCases), logged)
	}
	c.Children[0].AwaitLog(`"client":"127.0.0.1","method":"ban","via":"tags"`)
	if log := c.Children[1].Log() + c.Parents[0].Log(); strings.Contains(log, `"invalidation"`) {
		t.Errorf("other nodes logged calls too: %s", log)
	}
}

func TestPurgeAllowGivesNothingButPurgesOnTheServicePort(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, serveCatalog)
	settings := rig.Site(origin.Addr, "purge: {url_prefix: /purge/, root_purge_expire: off}") + "trusted_proxies: [127.0.0.1]\n"
	n := rig.Start(t, rig.Options{Inside: true, Token: "sesame", Config: settings + "admin: {token: sesame, purge_allow: [192.0.2.7, 127.0.0.1]}\n"})
	const listed, stranger = "X-Forwarded-For: 192.0.2.7", "X-Forwarded-For: 192.0.2.8"
	n.Get("/a")
	for _, start := range []string{"PURGE /a", "BAN /a", "PURGEKEYS /", "PURGETAGS /", "GET /purge/a"} {
		sendRaw(t, n, start, stranger, "Authorization: Bearer sesame").Expect(http.StatusForbidden)
	}
	sendRaw(t, n, "BAN /", listed).Expect(http.StatusForbidden) // the guard on the root
	n.Expect("/a", hit, "", stranger, "Cache-Control: no-cache")
	n.Expect("/purged", miss, "", stranger)
	sendRaw(t, n, "PURGE /a", listed).Expect(http.StatusOK)
	n.Expect("/a", refetched, "")
	n.Token = ""
	if r := n.Admin("/command/purge?url=shop.test/a"); r.Status != http.StatusUnauthorized {
		t.Errorf("the admin port answered %d", r.Status)
	}
	n.AwaitLog(`"client":"192.0.2.8","method":"purge"`)
}

func TestOneVhostsGuardDoesNotCancelAnothersFlush(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, serveCatalog)
	guarded := "  - {name: g.test, origin: {addresses: [" + origin.Addr + "]}, key: {sort_query: on}, purge: {root_purge_expire: off}}\n"
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr) + guarded})
	n.Get("/a")
	n.Get("/a", "Host: g.test")
	sendRaw(t, n, "PURGE /", "X-Magento-Tags-Pattern: .*").Expect(http.StatusOK)
	n.Expect("/a", refetched, "")
	if r := n.Admin("/command/purge?url=" + url.QueryEscape("g.test/*?page=2")); r.Status != http.StatusForbidden {
		t.Errorf("a pattern that takes the whole vhost got %d", r.Status)
	}
	n.Expect("/a", hit, "", "Host: g.test")
}

func TestAStarMayStandForIgnoredParametersAlone(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, serveCatalog).Addr, "key: {ignore_params: [utm]}")})
	n.Get("/a?utm=1&q=1")
	n.Invalidate("purge?url=" + url.QueryEscape("shop.test/a?*&q=1"))
	n.Expect("/a?utm=1&q=1", refetched, "")
}

func TestABypassRuleKeepsBanForTheOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Method) })
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "bypass: {rules: ['$METHOD[BAN], bypass']}")})
	if r := sendRaw(t, c.Children[0], "BAN /a").Expect(http.StatusOK); r.Body != "BAN" {
		t.Errorf("got %q", r.Body)
	}
	sendRaw(t, c.Children[0], "PURGEKEYS /").Expect(http.StatusBadRequest)
}

func TestAPurgeFinishesAfterItsCallerHangsUp(t *testing.T) {
	t.Parallel()
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: unhurried + rig.Site(rig.StartOrigin(t, serveCatalog).Addr)})
	child, parent := c.Children[0], c.Parents[0]
	child.Get("/a")
	parent.Pause()
	sendRaw(t, child, "PURGE /.*", "X-Purge-Method: regex").Close()
	rig.Eventually(t, "the purge has begun", func() bool { return child.Stored("/a")[0].Purge == "Y" })
	parent.Resume()
	child.AwaitLog(`"outcome":"OK"`)
	parent.Expect("/a", refetched, "")
}

func TestHiddenTagsReachChildrenButNoClient(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["X-Labels"], w.Header()["Xkey"] = []string{"a, b", "c"}, []string{"shown"}
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: unhurried + rig.Site(origin.Addr, "purge: {hide_tags: on, tag_headers: [x-labels]}")})
	child := c.Children[0]
	for _, result := range []string{miss, hit} {
		if got := child.Expect("/a", result, "").Header; got["X-Labels"] != nil || got.Get("Xkey") != "shown" {
			t.Errorf("got %v", got)
		}
	}
	child.Invalidate("purge?tag=shown")
	child.Expect("/a", hit, "")
	sendRaw(t, child, "BAN /", "X-Labels: c").Expect(http.StatusOK)
	child.Expect("/a", refetched, "")
}

func TestAnyVhostsTagFieldIsReadUnderTheCachesOwnHost(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { w.Header().Set("X-Labels", r.URL.Path) })
	n := rig.Start(t, rig.Options{Inside: true, Config: "defaults: {origin: {addresses: [" + origin.Addr + "]}}\n" +
		"vhosts: [{name: blog.test, default: true}, {name: shop.test, purge: {tag_headers: [X-Labels]}}]\n"})
	n.Get("/a")
	n.Get("/b")
	sendRaw(t, n, "PURGE /", byAddress, "X-Labels: /a").Expect(http.StatusOK)
	n.Expect("/a", refetched, "")
	n.Expect("/b", hit, "")
}

func TestTheLogOfInvalidationsHoldsNoCredentialOrEscapeCode(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, serveCatalog).Addr)})
	sendRaw(t, n, "PURGE /\u009b31m?access_token=hunter2", "X-Request-Id: \u009b31m").Expect(http.StatusOK)
	n.Admin("/command/purge?url=ftp://shop.test/a?token=hunter2")
	n.AwaitLog(`"outcome":"Fail"`)
	if log := n.Log(); strings.Contains(log, "hunter2") || strings.Contains(log, "\u009b") || !strings.Contains(log, "access_token=***") {
		t.Error(log)
	}
}

func TestAnEntryStoredWithoutItsTagsIsNotTrusted(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if tags := r.URL.Query().Get("tags"); tags != "" {
			w.Header().Set("X-Magento-Tags", tags)
		}
		s.serve(w, r)
	})
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "purge: {tag_headers: [Surrogate-Key]}")})
	tagged := "/a?tags=" + url.QueryEscape("x,y")
	n.Expect(tagged, miss, "v1")
	n.Expect("/plain", miss, "v1")
	n.Reload(rig.Site(origin.Addr))
	s.publish()
	n.Invalidate("purge?tag=y")
	n.Expect(tagged, refetched, "v2")
	n.Expect(tagged, hit, "v2")
	n.Expect("/plain", hit, "v1")
}
