package origins

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestFullRangeInitStoresThe206AsTheWholeObject(t *testing.T) {
	t.Parallel()
	object := &versions{size: 300_000, dress: withETag}
	origin := rig.StartOrigin(t, object.serve)
	child := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {full_range_init: on}")}).Children[0]
	expect := func(result string, version int64, validator string) {
		t.Helper()
		r, sent := child.Expect("/a", result, object.text(version)), origin.Last().Header
		if r.Status != http.StatusOK || r.Header.Get("Content-Range") != "" || sent.Get("Range") != "bytes=0-" || sent.Get("If-None-Match") != validator {
			t.Fatalf("got %d %v after sending %v", r.Status, r.Header, sent)
		}
		rig.Eventually(t, "it is stored", func() bool { return len(child.Stored("/a")) > 0 })
	}
	expect("TCP_MISS", 0, "")
	expect("TCP_HIT", 0, "")
	child.Invalidate("expire?url=" + rig.Host + "/a")
	expect("TCP_REFRESH_HIT", 0, `"0"`)
	object.current.Add(1)
	child.Invalidate("expire?url=" + rig.Host + "/a")
	expect("TCP_REF_MISS", 1, `"0"`)
}

func TestTheURLIsRewrittenOnceByTheNodeAtTheOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host, r.RequestURI) })
	child := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr+"/base",
		`origin: {whole_client_request: on, url_rewrite: [{pattern: "/download/(.*)", replace: "/#1"}, {pattern: "/(\\w+)/(\\d+)", replace: "/item?kind=#1&id=#2"}]}`,
		"key: {ignore_params: [utm]}", `bypass: {rules: ["/download/live*, bypass"]}`)}).Children[0]
	for target, want := range map[string]string{
		"/download/download/a?b": "/download/a?b", "/download/7": "/7", "/book/7": "/item?kind=book&id=7", "/other?utm=1": "/other?utm=1",
	} {
		child.Expect(target, "TCP_MISS", rig.Host+"/base"+want)
		child.Expect(target, "TCP_HIT", rig.Host+"/base"+want)
	}
	child.Expect("/download/live", "TCP_CLIENT_REFRESH_MISS", rig.Host+"/base/download/live")
	if r := child.Get("/download/../secret"); r.Status != http.StatusBadRequest {
		t.Errorf("a path out of the prefix got %d %q", r.Status, r.Body)
	}
}

func TestHTTPSOriginsAreVerified(t *testing.T) {
	t.Parallel()
	right, other := rig.NewCertificate(t, rig.Host), rig.NewCertificate(t, rig.Host)
	origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "for ", r.TLS.ServerName) }))
	origin.TLS, origin.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{right.Pair}}, log.New(io.Discard, "", 0)
	origin.StartTLS()
	defer origin.Close()
	base, logs := logged(t, rig.Site(origin.URL))
	n := rig.Start(t, rig.Options{Inside: true, Config: base})
	// A connection made under one setting must not serve under the next.
	for i, c := range []struct {
		settings string
		accepted bool
	}{
		{"ca_file: " + right.Cert, true}, {"ca_file: " + other.Cert, false}, {"insecure: on", true}, {"insecure: off", false},
		{"server_name: other.test, ca_file: " + right.Cert, false},
	} {
		if r := n.Reload(base + "defaults: {origin: {exclusion: 0, tls: {" + c.settings + "}}}\n"); r.Status != http.StatusOK {
			t.Fatal(r.Body)
		}
		if r := n.Get(fmt.Sprint("/", i)); (r.Body == "for "+rig.Host) != c.accepted || strings.Contains(r.Body, "connect-failed") == c.accepted {
			t.Errorf("%s: got %d %q", c.settings, r.Status, r.Body)
		}
	}
	awaitLine(t, logs, "connect-failed", "unknown authority")
	awaitLine(t, logs, "connect-failed", "other.test")
}
