package edge

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"tiercache/node/e2e/rig"
)

const withHTTP3 = "  http3: on\n" // follows securePort.settings

// overQUIC is the port with a client that speaks only HTTP/3.
func (p *securePort) overQUIC(t *testing.T) *securePort {
	transport := &http3.Transport{TLSClientConfig: p.certificate.Trust(rig.Host), DisableCompression: true, QUICConfig: &quic.Config{HandshakeIdleTimeout: rig.Timeout}}
	t.Cleanup(func() { transport.Close() })
	return &securePort{p.addr, p.port, p.certificate, &http.Client{Transport: transport, Timeout: rig.Timeout}}
}

func TestChromiumLoadsAPageOverHTTP3(t *testing.T) {
	t.Parallel()
	origin, secure := rig.StartOrigin(t, gallery), newSecurePort(t)
	rig.Start(t, rig.Options{Config: rig.Site(origin.Addr) + secure.settings() + withHTTP3})
	key, site := sha256.Sum256(secure.certificate.Pair.Leaf.RawSubjectPublicKeyInfo), rig.Host+":"+secure.port
	// Unless a name is forced, Chromium takes QUIC only with a certificate from a public authority.
	out := run(t, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--disable-background-networking",
		"--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(key[:]), "--enable-quic", "--origin-to-force-quic-on="+site,
		"--user-data-dir="+t.TempDir(), "--host-resolver-rules=MAP "+rig.Host+" "+secure.addr+", MAP * ~NOTFOUND", "--dump-dom", "https://"+site+"/")
	if want := fmt.Sprintf("<title>%d over h3</title>", pageObjects); !strings.Contains(out, want) {
		t.Errorf("no %s in %.300q", want, out[max(len(out)-300, 0):])
	}
	if seen := origin.Last().Header; !strings.HasPrefix(seen.Get("Via"), "3 solo") || seen.Get("X-Forwarded-Proto") != "https" || !strings.HasPrefix(seen.Get("X-Forwarded-For"), "127.") {
		t.Errorf("the origin got %v", seen)
	}
}

func TestHTTP3AnswersAsHTTP2Does(t *testing.T) {
	t.Parallel()
	secure := newSecurePort(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr, "preset: web") + secure.settings() + withHTTP3})
	overQUIC, large := secure.overQUIC(t), fmt.Sprint("/bytes/", 2*mib+1)
	must(t, expectReply(overQUIC.try(http.MethodGet, large, ""), rig.Text("bytes", 2*mib+1)))
	for _, c := range []struct {
		method, target, body, field string
		status                      int
	}{
		{"GET", large, "", "X: y", 200}, {"HEAD", large, "", "X: y", 200}, {"GET", "/bytes/0", "", "X: y", 200}, {"DELETE", "/a", "", "X: y", 200},
		{"GET", large, "", "Range: bytes=1048000-1300000", 206}, {"GET", large, "", "Range: bytes=9000000-", 416},
		{"GET", large, "", `If-None-Match: "1"`, 304}, {"PUT", "/upload", rig.Text("upload", mib), "Expect: 100-continue", 200},
	} {
		secure.try(c.method, c.target, c.body, c.field) // so that both are hits
		two, three := secure.try(c.method, c.target, c.body, c.field), overQUIC.try(c.method, c.target, c.body, c.field)
		if two.Err != nil || three.Err != nil || two.Status != c.status || three.Status != c.status {
			t.Fatalf("%s %s: got %d (%v) and %d (%v)", c.method, c.field, two.Status, two.Err, three.Status, three.Err)
		}
		for _, r := range []rig.Reply{two, three} {
			r.Header["Age"], r.Header["Date"], r.Header["Cache-Status"] = nil, nil, nil
		}
		if two.Body != three.Body || fmt.Sprint(two.Header) != fmt.Sprint(three.Header) {
			t.Errorf("%s %s: HTTP/2 has %d bytes and %v\nHTTP/3 has %d bytes and %v", c.method, c.field, len(two.Body), two.Header, len(three.Body), three.Header)
		}
	}
	want := `h3=":` + secure.port + `"; ma=86400`
	one := rig.Dial(t, secure.addr, secure.certificate.Trust(rig.Host)).Send(head("GET /a")).Reply()
	if two := secure.try(http.MethodGet, "/a", ""); one.Header.Get("Alt-Svc") != want || two.Header.Get("Alt-Svc") != want || n.Get("/a").Header.Get("Alt-Svc") != "" {
		t.Errorf("HTTP/1 has %v, and HTTP/2 %v; the plain port is to announce nothing", one.Header, two.Header)
	}
}

func TestHTTP3IsNotAnnouncedUnlessItIsOn(t *testing.T) {
	t.Parallel()
	secure := newSecurePort(t)
	rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, shop).Addr) + secure.settings()})
	if r := secure.try(http.MethodGet, "/a", ""); r.Status != http.StatusOK || r.Header.Get("Alt-Svc") != "" {
		t.Errorf("got %d %v", r.Status, r.Header)
	}
}

func TestADownloadOverHTTP3OutlastsTheDrain(t *testing.T) {
	t.Parallel()
	origin, secure := startHeld(t), newSecurePort(t)
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, longTimeout) + secure.settings() + withHTTP3})
	download := beginHeld(t, secure.overQUIC(t).open, "/held")
	n.Signal(syscall.SIGTERM)
	n.AwaitLog("draining")
	close(origin.release)
	must(t, expectReply(download(), "second"))
	if code := n.ExitCode(); code != 0 {
		t.Errorf("it exited with %d", code)
	}
}
