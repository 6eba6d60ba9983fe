package origin

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestHostAndPrefixSent(t *testing.T) {
	a := newBackend(t, "a")
	_, port, _ := net.SplitHostPort(a.addr)
	for _, c := range []struct{ address, host, want string }{
		{a.addr, "", "shop.test /x?../.."},
		{"http://App.Shop.test:" + port + "/", "", "app.shop.test:" + port + " /x?../.."},
		{"localhost:" + port, "", "localhost:" + port + " /x?../.."},
		{"localhost:" + port, "localhost", "localhost /x?../.."},
		{a.addr + "/a%20b/c/", "fixed.test:81", "fixed.test:81 /a%20b/c/x?../.."},
		{"localhost:" + port, "*", "client.test:8080 /x?../.."},
	} {
		r := newRig(t, c.address)
		r.options.Host = c.host
		r.dns.Set(app, 60, ipA)
		equal(t, c.address, r.start().fetchBody(get("/x?../..")), "a")
		a.seen.expect(t, "GET "+c.want+"\n")
	}
}

func TestHostHasThePortUnlessItIsTheSchemes(t *testing.T) {
	for text, want := range map[string]string{
		"a.test": "a.test", "a.test:80": "a.test", "https://a.test:443": "a.test",
		"a.test:443": "a.test:443", "https://a.test:80": "a.test:80", "A.test.:3000/app": "a.test:3000",
		"[2001:db8::1]:3000": "[2001:db8::1]:3000",
	} {
		a, err := parseAddress(text)
		equal(t, text, err, nil)
		equal(t, text, a.host("", &Options{}), want)
	}
}

func TestProbesSendThePort(t *testing.T) {
	a := newBackend(t, "a")
	_, port, _ := net.SplitHostPort(a.addr)
	r := newRig(t, "localhost:"+port)
	r.options.Host, r.options.HealthChecks = "*", []HealthCheck{DefaultHealthCheck()}
	r.start()
	a.seen.expect(t, "GET localhost:"+port+" /\n")
}

func TestNoAddress(t *testing.T) {
	r := newRig(t).start()
	r.expectResponses("connect-failed")
	equal(t, "all excluded", r.allExcluded(), false)
}

func TestPathsThatLeaveThePrefix(t *testing.T) {
	for _, target := range []string{
		"/..", "/../x", "/a/../../x", "/./..", "//../x", "/a//../..", "/%2e%2E/x", "/.%2e", "/..%2fx", "/..%5Cx", `/..\x`,
		"/%252e%252e/x", "/..;a/x", "/a%2fb/../../x", "/%zz/%2e%2e/%2e%2e", "/..%00", "/..%20/x", "/..#x", "/;a/../x",
	} {
		equal(t, target, leavesPrefix(target), true)
	}
	for _, target := range []string{"/", "/a/..", "/a/b/../../c", "/a..b", "/..a", "/.well-known/x", "/a%2Fb", "/100%", "/x?p=/../../y"} {
		equal(t, target, leavesPrefix(target), false)
	}
}

// No server, whether it decodes never, once or twice, and whatever it makes of a backslash, is led out.
func checkStaysInside(t interface{ Fatalf(string, ...any) }, target string) {
	if leavesPrefix(target) {
		return
	}
	reading, _, _ := strings.Cut(target, "?")
	for range 3 {
		for _, reading := range []string{reading, strings.ReplaceAll(reading, `\`, "/")} {
			if !strings.HasPrefix(path.Clean("/prefix"+reading)+"/", "/prefix/") {
				t.Fatalf("%q leaves the prefix when read as %q", target, reading)
			}
		}
		if decoded, err := url.PathUnescape(reading); err == nil {
			reading = decoded
		}
	}
}

func TestAcceptedPathsStayInside(t *testing.T) {
	pieces := rapid.SampledFrom([]string{"/", "/", "/a/", "..", ".", "a", "%2e", "%2F", "%252f", `\`, "%5c", ";"})
	rapid.Check(t, func(t *rapid.T) {
		checkStaysInside(t, "/"+strings.Join(rapid.SliceOfN(pieces, 0, 12).Draw(t, "pieces"), ""))
	})
}

func FuzzLeavesPrefix(f *testing.F) {
	f.Add("a/%2e%2e/b%2f..")
	f.Fuzz(func(t *testing.T, rest string) { checkStaysInside(t, "/"+rest) })
}

func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{"a.test", "https://[::1]:8443/x/", "192.0.2.1:80", "a:0", "::1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := parseAddress(text)
		if err == nil && (a.port == 0 || (a.name == "") != a.literal.IsValid() || !validPath(a.prefix+"/")) {
			t.Fatalf("%q gives %+v", text, a)
		}
	})
}

func TestCertificatesAreVerified(t *testing.T) {
	// The certificate is for example.com and 127.0.0.1.
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprint(w, "sni="+req.TLS.ServerName)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	second, err := net.Listen("tcp", ipB+":0")
	equal(t, "error", err, nil)
	go func() { _ = server.Config.Serve(tls.NewListener(second, server.TLS)) }()
	defer second.Close()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	writeFile(t, ca, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	_, port, _ := net.SplitHostPort(server.Listener.Addr().String())

	for _, c := range []struct {
		address, host string
		tls           TLSOptions
		want          string
	}{
		{ipA + ":" + port, "", TLSOptions{CAFile: ca}, "sni=shop.test"},
		{ipA + ":" + port, "", TLSOptions{}, "connect-failed"},
		{ipA + ":" + port, "", TLSOptions{Insecure: true}, "sni=shop.test"},
		{ipA + ":" + port, "", TLSOptions{CAFile: ca, ServerName: "other.test"}, "connect-failed"},
		{second.Addr().String(), "example.com:81", TLSOptions{CAFile: ca}, "sni=example.com"},
		{second.Addr().String(), "", TLSOptions{CAFile: ca}, "connect-failed"},
		{app + ":" + port, "", TLSOptions{CAFile: ca}, "connect-failed"},
		{app + ":" + port, "", TLSOptions{Insecure: true}, "sni=" + app},
		{app + ":" + port, "", TLSOptions{CAFile: ca, ServerName: "example.com"}, "sni=example.com"},
	} {
		r := newRig(t, "https://"+c.address)
		r.options.Host, r.options.TLS = c.host, c.tls
		r.dns.Set(app, 60, ipA)
		if equal(t, fmt.Sprint(c), r.start().fetchBody(get("/")), c.want); c.want == "connect-failed" {
			r.originLog.expect(t, "x509")
		}
	}
}
