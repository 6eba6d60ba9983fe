package sites

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func rewriting(origin *rig.Origin, pattern, replace string) string {
	return fmt.Sprintf("origin: {addresses: [%s], url_rewrite: [{pattern: '%s', replace: '%s'}]}", origin.Addr, pattern, replace)
}

func TestARewriteLeadsRoundNoToken(t *testing.T) {
	t.Parallel()
	site, media := startNamed(t, "site"), startNamed(t, "media")
	child, parent := startTiers(t, vhost(rewriting(site, "/files/(.*)", "/#1"), protecting(oldKey),
		"routes: [{match: /media/*, "+rewriting(media, "/media/(.*)", "/#1")+"}]"))
	url := sign(t, "--key", oldKey, "/files/video/a")
	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		child.Expect(url, result, "site /video/a")
		expectStatus(t, "the child", child.Get("/files/video/a"), http.StatusForbidden)
		expectStatus(t, "the parent", parent.Get("/files/video/a"), http.StatusForbidden)
	}
	child.Expect("/files/open", "TCP_MISS", "site /open")
	child.Expect("/media/video/a", "TCP_MISS", "media /video/a")

	reload(t, vhost(from(site), protecting(oldKey)), child)
	expectStatus(t, "a child without the rewrite", child.Get("/files/video/b"), http.StatusForbidden)
}

func TestADroppedParameterLeadsRoundNoToken(t *testing.T) {
	t.Parallel()
	child, _ := startTiers(t, vhost("origin: {addresses: ["+startNamed(t, "site").Addr+"], whole_client_request: on}",
		"key: {ignore_params: [utm, full]}", "signed_urls: {match: ['/export?all=1', '/film?full=1'], keys: ['"+oldKey+"']}"))
	child.Expect(sign(t, "--key", oldKey, "/export?all=1"), "TCP_MISS", "site /export?all=1")
	expectStatus(t, "the same key", child.Get("/export?utm=1&all=1"), http.StatusForbidden)
	child.Expect(sign(t, "--key", oldKey, "/film?full=1"), "TCP_MISS", "site /film?full=1")
	child.Expect("/film", "TCP_MISS", "site /film")
}

func TestARedirectKeepsTheToken(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Inside: true, Config: vhost(from(startNamed(t, "site")), protecting(oldKey),
		"access: {rules: ['$PROTOCOL[http], redirect, https://cdn.example.com#URL']}")})
	url := sign(t, "--key", oldKey, "/video/a?q=1")
	if got := n.Get(url).Header.Get("Location"); got != "https://cdn.example.com"+url {
		t.Errorf("%s is sent to %s", url, got)
	}
	reload(t, vhost(from(startNamed(t, "site")), protecting(oldKey), "https_redirect: on"), n)
	if got := n.Get(url).Header.Get("Location"); got != "https://"+rig.Host+url {
		t.Errorf("https_redirect sends %s to %s", url, got)
	}
}

func TestABypassedRequestReachesTheSameObjectOfABucket(t *testing.T) {
	t.Parallel()
	bucket := fromBucket(startBucket(t), "url_rewrite: [{pattern: '/media/(.*)', replace: '/public/#1'}], s3: "+rig.BucketSettings)
	child, _ := startTiers(t, vhost("preset: web", from(startNamed(t, "site")), "bypass: {rules: ['$COOKIE[session]']}",
		"access: {rules: ['/public/drafts/*, deny, 403']}", "routes: [{match: /media/*, "+bucket+"}]"))
	for _, cookie := range []string{"Cookie: other=1", "Cookie: session=1"} {
		expectBody(t, child.Get("/media/a", cookie), "public/a")
		expectBody(t, child.Get("/%6Dedia/b", cookie), "public/b")
		expectStatus(t, "a denied object", child.Get("/media/drafts/a", cookie), http.StatusForbidden)
	}
}

func TestARequestBypassedByItsRewrittenURLKeepsItsRoute(t *testing.T) {
	t.Parallel()
	site, api := startNamed(t, "site"), startNamed(t, "api")
	child, _ := startTiers(t, vhost(from(site), "bypass: {rules: ['/live/*']}", "routes: [{match: /api/*, "+rewriting(api, "/api/(.*)", "/#1")+"}]"))
	child.Expect("/api/live/a", "TCP_CLIENT_REFRESH_MISS", "api /live/a")
}

func TestNoSpellingGetsALaxerRateLimit(t *testing.T) {
	t.Parallel()
	config := vhost(from(startNamed(t, "site")), limiting("/static/*, 500/s", "/login, 1/m", "*, 200/s"))
	n := rig.Start(t, rig.Options{Clock: rig.NewClock(), Config: config})
	expectStatus(t, "the first", n.Get("/login"), http.StatusOK)
	for _, spelling := range []string{"/login", "//login", "/x/../login", "/static/../login", "/login;x"} {
		expectStatus(t, spelling, n.Get(spelling), http.StatusTooManyRequests)
	}
	expectStatus(t, "another URL", n.Get("//other"), http.StatusOK)
}

func TestARouteMayGiveItsSecretInTheOtherForm(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "key", rig.BucketSecretKey+"\n")
	own := strings.Replace(rig.BucketSettings, rig.BucketSecretKey, "the-vhosts-secret", 1)
	n := rig.Start(t, rig.Options{Inside: true, Config: vhost(fromBucket(startBucket(t), "s3: "+own),
		"routes: [{match: /a*, origin: {s3: {secret_key_file: "+file+"}}}]")})
	n.Expect("/a", "TCP_MISS", "a")
}
