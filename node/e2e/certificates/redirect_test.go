package certificates

import (
	"fmt"
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestHTTPSRedirect(t *testing.T) {
	t.Parallel()
	origin, own := startOrigin(t), rig.NewCertificate(t, rig.Host)
	site := fmt.Sprintf(`defaults: {https_redirect: on, purge: {url_prefix: /purge}, origin: {addresses: [%s]}}
vhosts: [{name: shop.test, default: on, signed_urls: {match: [/video/*], keys: [ffeeddccbbaa99887766554433221100]}}, {name: plain.test, https_redirect: off}]
`, origin.Addr)
	settings := site + fmt.Sprintf("tls: {certificates: [{cert: %s, key: %s}]}\n", own.Cert, own.Key)
	cluster := rig.StartCluster(t, 1, 0, rig.Options{Config: site, Inside: true})
	child := newChild(t, cluster, settings)
	child.Launch()
	cluster.AwaitAgreement()
	expectRedirect := func(r rig.Reply, location string) {
		t.Helper()
		if r.Status != http.StatusPermanentRedirect || r.Header.Get("Location") != location {
			t.Errorf("got %d to %q, want 308 to %q", r.Status, r.Header.Get("Location"), location)
		}
	}
	secure := rig.Dial(t, child.secure, own.Trust(rig.Host))
	expectOverTLS := func(result string) {
		t.Helper()
		if r := secure.Send("GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n").Expect(http.StatusOK); r.Result() != result {
			t.Errorf("got %s over TLS, want %s", r.Result(), result)
		}
	}

	expectOverTLS("TCP_MISS")
	expectRedirect(child.Get("/a"), "https://shop.test/a")
	expectRedirect(child.Get("//b.test/%2f?x=1&y"), "https://shop.test//b.test/%2f?x=1&y")
	expectRedirect(child.Get("/a?__token__=kept"), "https://shop.test/a?__token__=kept")
	expectRedirect(child.Try(http.MethodPost, "/form", "a=1"), "https://shop.test/form")
	expectRedirect(child.Get("/a", "Host: shop.test:81"), "https://shop.test/a")
	expectRedirect(child.Get("/a", "Host: shop.test:"+portOf(child.Addr)), "https://shop.test:"+portOf(child.secure)+"/a")
	expectRedirect(rig.Dial(t, child.Addr, nil).Send("GET /a HTTP/1.0\r\n\r\n").Reply(), "https://shop.test/a")
	expectRedirect(child.Get("/a", "X-Forwarded-Proto: https"), "https://shop.test/a")
	expectRedirect(child.Get("/.well-known/acme-challenge/../../a"), "https://shop.test/.well-known/acme-challenge/../../a")
	expectRedirect(cluster.Parents[0].Get("/a"), "https://shop.test/a")
	child.Expect("/a", "TCP_MISS", "page", "Host: plain.test")
	// It is the origin's own challenge, and the parent must not redirect it either.
	child.Expect("/.well-known/acme-challenge/t0k-en_", "TCP_MISS", "page")

	for _, purge := range [][2]string{{"HARDPURGE", "/a"}, {"PURGE", "/a"}, {http.MethodGet, "/purge/a"}} {
		expectOverTLS("TCP_HIT")
		if r := child.Try(purge[0], purge[1], ""); r.Status != http.StatusOK {
			t.Errorf("%s over plain HTTP: %d", purge, r.Status)
		}
		before := origin.Count("/a")
		secure.Send("GET /a HTTP/1.1\r\nHost: shop.test\r\n\r\n").Expect(http.StatusOK)
		if origin.Count("/a") == before {
			t.Errorf("%s has purged nothing", purge)
		}
	}

	child.reload(t, settings+"trusted_proxies: [127.0.0.0/8]")
	child.Expect("/proxied", "TCP_MISS", "page", "X-Forwarded-Proto: https")
	expectRedirect(secure.Send("GET /a HTTP/1.1\r\nHost: shop.test\r\nX-Forwarded-Proto: http\r\n\r\n").Reply(), "https://shop.test/a")

	// What a child lets through, its parent serves.
	child.reload(t, rig.Site(origin.Addr)+fmt.Sprintf("tls: {certificates: [{cert: %s, key: %s}]}\n", own.Cert, own.Key))
	if r := child.Get("/through"); r.Status != http.StatusOK || len(cluster.Parents[0].Stored("/through")) != 1 {
		t.Errorf("got %d, or not from the parent", r.Status)
	}
}
