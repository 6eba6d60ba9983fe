package sites

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestRoutesChooseOriginAndSettings(t *testing.T) {
	t.Parallel()
	site, api := startNamed(t, "site"), startNamed(t, "api")
	child, parent := startTiers(t, vhost(from(site), "routes:",
		"  - {match: /api/live/*, "+from(api)+", bypass: {rules: ['/*']}}",
		"  - {match: /api/*, "+from(api)+", headers: {rules: ['*, $RES[X-Route: api], set']}}"))

	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		plain, routed := child.Expect("/a", result, "site /a"), child.Expect("/api/a", result, "api /api/a")
		if plain.Header.Get("X-Route") != "" || routed.Header.Get("X-Route") != "api" {
			t.Errorf("the route's rule gave %v and %v", plain.Header, routed.Header)
		}
		child.Expect("/api/live/a", "TCP_CLIENT_REFRESH_MISS", "api /api/live/a")
	}
	parent.Expect("/api/a", "TCP_HIT", "api /api/a")
	expectBody(t, child.Try(http.MethodPost, "/api/b", "x"), "api /api/b")

	child.Invalidate("hardpurge?url=" + rig.Host + "/*")
	child.Expect("/a", "TCP_MISS", "site /a")
	child.Expect("/api/a", "TCP_MISS", "api /api/a")
	if api.Count("/api/a") != 2 {
		t.Errorf("the route's origin was asked %d times", api.Count("/api/a"))
	}
}

func TestSpellingsOfOneKeyHaveOneRoute(t *testing.T) {
	t.Parallel()
	site, api := startNamed(t, "site"), startNamed(t, "api")
	child, _ := startTiers(t, vhost(from(site), "key: {case_sensitive: off}", "routes: [{match: /Api/*, "+from(api)+"}]"))
	for i, spelling := range []string{"/api/", "/API/", "/%61pi/", "/%41PI/"} {
		first, plain := child.Get(fmt.Sprint(spelling, i)), child.Get(fmt.Sprint("/api/", i))
		if !strings.HasPrefix(first.Body, "api ") || plain.Result() != "TCP_HIT" {
			t.Errorf("%s got %q, and then the plain spelling %s %q", spelling, first.Body, plain.Result(), plain.Body)
		}
	}
	for _, other := range []string{"/x/../api/z", "//api/z", "/api%2Fz"} {
		child.Get(other)
	}
	child.Expect("/api/z", "TCP_MISS", "api /api/z")
}

func TestARoutesOriginHasItsOwnHealthAcrossReloads(t *testing.T) {
	t.Parallel()
	site, api, media := startNamed(t, "site"), startNamed(t, "api"), startNamed(t, "media")
	apiRoute := "  - {match: /api/*, " + from(api) + "}"
	child, parent := startTiers(t, vhost(from(site), "routes:", apiRoute))
	child.Expect("/kept", "TCP_MISS", "site /kept")
	api.Stop()
	excluded := func() bool {
		_, route, _ := strings.Cut(parent.Admin("/monitoring/origin").Body, `"/api/*"`)
		route, _, _ = strings.Cut(route, `"VirtualHost"`)
		return strings.Contains(route, `"Inactive"`)
	}
	rig.Eventually(t, "the route's origin is excluded", func() bool { return child.Get("/api/a").Status >= 500 && excluded() })
	child.Expect("/a", "TCP_MISS", "site /a")

	reload(t, vhost(from(site), "routes:", "  - {match: /media/*, "+from(media)+"}", apiRoute), parent, child)
	if !excluded() {
		t.Error("the reload made the route's origin well")
	}
	child.Expect("/media/a", "TCP_MISS", "media /media/a")
	child.Expect("/kept", "TCP_HIT", "site /kept")
}

func TestAStickyClientKeepsItsServerThroughAnyParent(t *testing.T) {
	t.Parallel()
	servers := map[string]*rig.Origin{"a": startNamed(t, "a"), "b": startNamed(t, "b"), "c": startNamed(t, "c")}
	origin := fmt.Sprintf("origin: {addresses: [%s, %s, %s], sticky: on}", servers["a"].Addr, servers["b"].Addr, servers["c"].Addr)
	c := rig.StartCluster(t, 2, 1, rig.Options{Inside: true, Config: behindBalancer + vhost(origin)})
	serverOf := func(client, serial int) string {
		r := c.Nodes()[serial%3].Try(http.MethodPost, fmt.Sprint("/cart/", serial), "x", fmt.Sprint("X-Forwarded-For: 192.0.2.", client))
		expectStatus(t, "a POST", r, http.StatusOK)
		return r.Body[:1]
	}
	const clients = 40
	var homes string
	for client := range clients {
		homes += serverOf(client, 0)
		for serial := 1; serial < 9; serial++ {
			if got := serverOf(client, serial); got != homes[client:] {
				t.Fatalf("client %d went from %s to %s", client, homes[client:], got)
			}
		}
	}
	if !strings.Contains(homes, "a") || !strings.Contains(homes, "b") || !strings.Contains(homes, "c") {
		t.Errorf("the clients went to %s", homes)
	}

	servers["a"].Stop()
	for client := range clients {
		if got, home := serverOf(client, client), homes[client:client+1]; got != home && home != "a" {
			t.Errorf("client %d went from %s to %s, though its server is well", client, home, got)
		}
	}
}

func TestTheErrorPageStandsForAFailedOriginAlone(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "its own", http.StatusNotFound) })
	page := writeFile(t, "sorry.html", "<h1>Back soon</h1>")
	child, parent := startTiers(t, vhost(from(origin), "error_page: "+page))
	expectBody(t, child.Get("/missing"), "its own\n")

	origin.Stop()
	for _, n := range []*rig.Node{child, parent} {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			r := n.Try(method, "/a", "")
			expectBody(t, r, "<h1>Back soon</h1>")
			if r.Status < 500 || !strings.HasPrefix(r.Header.Get("Content-Type"), "text/html") || r.Header.Get("Cache-Control") != "no-store" {
				t.Errorf("%s %s: %d %v", n.Name, method, r.Status, r.Header)
			}
		}
	}
	reload(t, vhost(from(origin), "error_page: "+writeFile(t, "sorry.json", `{"up":false}`)), parent, child)
	if r := child.Get("/b"); r.Body != `{"up":false}` || r.Header.Get("Content-Type") != "application/json" {
		t.Errorf("after a reload: %q %v", r.Body, r.Header)
	}
}

func TestAnApplicationInheritsNothingOfItsVhostsBucket(t *testing.T) {
	t.Parallel()
	api := startNamed(t, "api")
	bucket := fromBucket(startBucket(t), "host: bucket.example, health_checks: [{uri: /alive.txt}], s3: "+rig.BucketSettings)
	n := rig.Start(t, rig.Options{Inside: true, Config: vhost(bucket, "routes: [{match: /api/*, "+from(api)+"}]")})
	n.Expect("/api/a", "TCP_MISS", "api /api/a")
	for _, r := range api.Requests() {
		if r.Host != rig.Host || r.RequestURI != "/api/a" || r.Header.Get("Authorization") != "" {
			t.Errorf("the application was asked for %s%s with %v", r.Host, r.RequestURI, r.Header)
		}
	}
}

func TestARouteHasItsOwnCompression(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = fmt.Fprint(w, strings.Repeat("some text ", 200))
	})
	child, _ := startTiers(t, vhost("preset: web", from(origin), protecting(oldKey), "routes:",
		"  - {match: /plain/*, compress: {enabled: off}}",
		"  - {match: /large/*, compress: {min_size: 1MB}}",
		"  - {match: /video/*, compress: {encodings: [gzip]}}"))
	const accepting = "Accept-Encoding: br, gzip"
	for url, coding := range map[string]string{"/a": "br", "/plain/a": "", "/large/a": "", sign(t, "--key", oldKey, "/video/a"): "gzip"} {
		rig.Eventually(t, url+" is a hit with the coding "+coding, func() bool {
			r := child.Get(url, accepting)
			return r.Result() == "TCP_HIT" && r.Header.Get("Content-Encoding") == coding
		})
	}
	expectStatus(t, "the compressed copy without a token", child.Get("/video/a", accepting), http.StatusForbidden)
}
