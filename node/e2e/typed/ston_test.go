package typed

import (
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// importMall runs import-ston on a copy of the sample in whose vhosts.xml texts are replaced in pairs.
func importMall(t *testing.T, pairs ...string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("../../config/ston/testdata/mall")); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "vhosts.xml")
	xml, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, []byte(strings.NewReplacer(pairs...).Replace(string(xml))), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	yaml, report := run(t, "", []string{"import-ston", dir}, 0, "expires.txt:3: left out", "m.mall.example is now an alias", "/files/ is now a route", "Different for every site")
	if t.Failed() || strings.Contains(report, "sample/secret") || strings.Contains(yaml, "192.0.2.") || !strings.Contains(yaml, "127.0.0.2:80") {
		t.Fatalf("%s\n%s", report, yaml)
	}
	return yaml
}

func TestAnInstallationWithSTONsFurtherFeaturesMovesInWhole(t *testing.T) {
	t.Parallel()
	const www, img, app, secure = "Host: www.mall.example", "Host: img.mall.example", "Host: app.mall.example", "X-Forwarded-Proto: https"
	clock, style := rig.NewClock(), strings.Repeat("p { color: red }\n", 200)
	named := func(name string) *rig.Origin {
		return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Date", clock.Now().UTC().Format(http.TimeFormat))
			switch {
			case strings.HasPrefix(r.URL.Path, "/site."):
				fmt.Fprint(w, style)
				return
			case strings.HasPrefix(r.URL.Path, "/gone/"):
				w.WriteHeader(http.StatusNotFound)
			case r.URL.Path == "/js/vendor/mine":
				w.Header().Set("Cache-Control", "private")
			}
			fmt.Fprint(w, name, " ", r.RequestURI, r.Header.Get("X-Device"), r.Header.Get("Cookie"))
		})
	}
	shop, bucket, other, appA, appB := named("shop"), named("bucket"), named("other"), named("a"), named("b")
	n := rig.Start(t, rig.Options{Clock: clock, Env: []string{"TIERCACHE_TRUSTED_PROXIES=127.0.0.0/8"}, Config: importMall(t,
		"192.0.2.10:8080", shop.Addr, "192.0.2.20:9000", bucket.Addr, "192.0.2.30:8080", other.Addr, "192.0.2.41", appA.Addr, "192.0.2.42", appB.Addr)})
	withPort := func(name string, origin *rig.Origin) string {
		_, port, _ := net.SplitHostPort(origin.Addr)
		return name + ":" + port
	}

	// A facade, the port in Host, and a checker without a URI.
	n.Expect("/home", "TCP_MISS", "shop /home", www)
	n.Expect("/home", "TCP_HIT", "shop /home", "Host: m.mall.example")
	if got := shop.Last().Host; got != withPort("www.mall.example", shop) {
		t.Errorf("the origin got the Host %s", got)
	}
	rig.Eventually(t, "the checker asks for /", func() bool { return shop.Count("/") > 0 })

	// ServiceAccess, a MatchingList, writes and the HTTPS redirect.
	const office = "X-Forwarded-For: 203.0.113.7"
	expectStatus(t, n.Get("/home", www, "X-Forwarded-For: 203.0.113.8"), http.StatusForbidden)
	expectStatus(t, n.Get("/home", app, "X-Forwarded-For: 203.0.113.8"), http.StatusForbidden)
	expectStatus(t, n.Get("/home", www, office), http.StatusOK)
	expectStatus(t, n.Get("/staff/pay.dat", www, office), http.StatusNotFound)
	expectField(t, expectStatus(t, n.Get("/sale", www), http.StatusMovedPermanently).Header, "Location", "/event")
	expectField(t, expectStatus(t, n.Get("/cart?a=1", app), http.StatusTemporaryRedirect).Header, "Location", "https://app.mall.example/cart?a=1")
	for _, method := range []string{http.MethodPut, http.MethodDelete} {
		expectStatus(t, n.Try(method, "/item", "", www), http.StatusNotImplemented)
		expectStatus(t, n.Try(method, "/item", "", app, secure), http.StatusOK)
	}

	// Origin affinity.
	for client := range 8 {
		from := fmt.Sprint("X-Forwarded-For: 198.51.100.", client)
		first := n.Get("/cart", app, secure, from).Body
		n.Expect("/cart", "TCP_CLIENT_REFRESH_MISS", first, app, secure, from)
	}

	// Rewrites that are found anywhere, and #0.
	n.Expect("/a/terms.pdf?v=2", "TCP_MISS", "shop /documents/a/terms.pdf?v=2", www)
	n.Expect("/shoes/thumb/42/large", "TCP_MISS", "shop /thumbs/42.png", www)

	// Sub-paths: a signed bucket, and a vhost with its own TTL and Host.
	n.Expect("/files/a.pdf", "TCP_MISS", "bucket /mall-files/files/a.pdf", www)
	if asked := bucket.Last(); asked.Host != bucket.Addr || !strings.Contains(asked.Header.Get("Authorization"), "Credential=SAMPLEACCESSKEY/") ||
		!strings.Contains(asked.Header.Get("Authorization"), "/ap-northeast-2/s3/") {
		t.Errorf("the bucket was asked for %s with %v", asked.Host, asked.Header)
	}
	expectStatus(t, n.Get("/files/a.pdf", "Host: files.mall.example"), http.StatusNotFound)
	expectStatus(t, n.Get("/search/debug", www), http.StatusGone)
	expectStatus(t, n.Get("/debug", www), http.StatusOK)
	n.Expect("/search/hats", "TCP_MISS", "other /search/hats", www)
	if got := other.Last().Host; got != withPort("search.mall.example", other) {
		t.Errorf("the route's origin got the Host %s", got)
	}

	// Query recombination and a custom key.
	n.Expect("/a.png?w=2&x=1&h=3", "TCP_MISS", "other /a.png?h=3&w=2", img)
	n.Expect("/a.png?h=3&w=2&y=9", "TCP_HIT", "other /a.png?h=3&w=2", img, "Cookie: session=1")
	n.Expect("/a.png?h=3&w=2", "TCP_MISS", "other /a.png?h=3&w=2tv", img, "X-Device: tv")
	n.Expect("/a.png?h=3&w=2", "TCP_MISS", "other /a.png?h=3&w=2lang=ko", img, "Cookie: session=1; lang=ko")
	n.Expect("/a.png?h=3&w=2", "TCP_HIT", "other /a.png?h=3&w=2lang=ko", img, "Cookie: lang=ko")

	// Compression, of the URLs in compression.txt alone.
	var coded rig.Reply
	rig.Eventually(t, "the style sheet is compressed", func() bool {
		coded = n.Get("/site.css", www, "Accept-Encoding: zstd, br, gzip")
		return coded.Header.Get("Content-Encoding") == "gzip"
	})
	unzipped, err := gzip.NewReader(strings.NewReader(coded.Body))
	if err != nil {
		t.Fatal(err)
	}
	if plain, _ := io.ReadAll(unzipped); string(plain) != style {
		t.Errorf("the style sheet is %q", plain)
	}
	n.Expect("/site.txt", "TCP_MISS", style, www, "Accept-Encoding: gzip")

	// Keywords in headers.txt, expires.txt and ttl.txt.
	echoed := n.Get("/echo?id=7", www, "X-A: a", "X-B: b", "X-Request-Id: r1").Header
	expectField(t, echoed, "X-Echo", "/echo?id=7 7 a, b")
	expectField(t, echoed, "X-Session", "r1")
	expectField(t, n.Get("/js/vendor/x.js", www).Header, "Cache-Control", "max-age=604800")
	expectField(t, n.Get("/js/vendor/mine", www).Header, "Cache-Control", "private")
	n.Get("/js/own.js", www)
	n.Get("/gone/a", www)
	clock.Advance(40 * time.Second)
	left := n.Get("/js/own.js", www).Header
	expectField(t, left, "Cache-Control", "max-age=60")
	expectField(t, left, "Age", "")
	n.Expect("/gone/a", "TCP_NEGATIVE_HIT", "shop /gone/a", www)
	n.Expect("/search/hats", "TCP_REF_MISS", "other /search/hats", www)

	// The error page.
	other.Stop()
	if r := expectStatus(t, n.Get("/b.png", img), http.StatusServiceUnavailable); !strings.Contains(r.Body, "잠시 후") {
		t.Errorf("the error page is %q", r.Body)
	}
}
