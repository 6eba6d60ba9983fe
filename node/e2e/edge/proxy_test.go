package edge

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"tiercache/node/e2e/rig"
)

// proxied is a node with a plain and a TLS port that take PROXY, and which denies one client.
type proxied struct {
	*rig.Node
	origin      *rig.Origin
	plain       string
	secure      *securePort
	deniedIP    string
	untrustedIP string
}

func (p *proxied) config(trusted string) string {
	return rig.Site(p.origin.Addr, fmt.Sprintf(`access: {rules: ['$IP[%s], deny']}`, p.deniedIP), `headers: {rules: ['$URL[/*], $RES[X-Seen: #CLIENTIP on #PORT], set']}`) +
		strings.Replace(p.secure.settings(), "listen", "proxy_listen", 1) +
		fmt.Sprintf("proxy_listen: [%q]\ntrusted_proxies: [%s]\nlog: {access: access.log}\n", p.plain, trusted)
}

func startProxied(t *testing.T) *proxied {
	p := &proxied{origin: rig.StartOrigin(t, shop), plain: rig.FreeAddresses(t, rig.NewIP(), 1)[0], secure: newSecurePort(t), deniedIP: rig.NewIP(), untrustedIP: rig.NewIP()}
	p.Node = rig.Start(t, rig.Options{Config: p.config("127.0.0.1")})
	return p
}

func dialerAt(ip string) *net.Dialer {
	return &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}, Timeout: rig.Timeout}
}

func startHAProxy(t *testing.T, sections, lastAddress string) {
	path := filepath.Join(t.TempDir(), "haproxy.cfg")
	must(t, os.WriteFile(path, []byte("global\n maxconn 100\ndefaults\n mode tcp\n timeout connect 40s\n timeout client 40s\n timeout server 40s\n"+sections), 0o600))
	haproxy := exec.Command(rig.Need(t, "haproxy"), "-db", "-f", path)
	haproxy.Stderr, haproxy.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, haproxy.Start())
	t.Cleanup(func() {
		_ = haproxy.Process.Kill()
		_ = haproxy.Wait() // it was killed
	})
	rig.Eventually(t, "haproxy listens", func() bool {
		c, err := net.Dial("tcp", lastAddress)
		return err == nil && c.Close() == nil
	})
}

func TestHAProxyNamesTheClientInBothVersions(t *testing.T) {
	t.Parallel()
	p, fronts := startProxied(t), rig.FreeAddresses(t, rig.NewIP(), 4)
	routes := []struct{ scheme, to, option string }{
		{"http", p.plain, "send-proxy"}, {"http", p.plain, "send-proxy-v2 proxy-v2-options crc32c"},
		{"https", p.secure.addr, "send-proxy"}, {"https", p.secure.addr, "send-proxy-v2"},
	}
	sections := ""
	for i, route := range routes {
		sections += fmt.Sprintf("listen route%d\n bind %s\n server node %s source 127.0.0.1 %s\n", i, fronts[i], route.to, route.option)
	}
	startHAProxy(t, sections, fronts[3])
	for i, route := range routes {
		ask := func(from string) rig.Reply {
			transport := &http.Transport{DialContext: dialerAt(from).DialContext, TLSClientConfig: p.secure.certificate.Trust(rig.Host), ForceAttemptHTTP2: i == 3}
			defer transport.CloseIdleConnections()
			url := fmt.Sprintf("%s://%s/%d", route.scheme, fronts[i], i)
			return rig.Read(rig.Send(&http.Client{Transport: transport}, http.MethodGet, url, rig.Host, nil, []string{"X-Forwarded-For: 192.0.2.66"})) //nolint:bodyclose // Read closes it
		}
		client := rig.NewIP()
		_, port, _ := net.SplitHostPort(fronts[i])
		r := ask(client)
		must(t, expectReply(r, fmt.Sprint("/", i)))
		if seen := p.origin.Last().Header; r.Header.Get("X-Seen") != client+" on "+port || seen.Get("X-Forwarded-For") != client || seen.Get("X-Forwarded-Proto") != route.scheme {
			t.Errorf("%v: rules saw %q, and the origin %v", route, r.Header.Get("X-Seen"), seen)
		}
		if r := ask(p.deniedIP); r.Result() != "TCP_DENIED" {
			t.Errorf("%v: the denied client got %d, %v", route, r.Status, r.Err)
		}
		rig.Eventually(t, "the access log has the client", func() bool {
			log, _ := os.ReadFile(filepath.Join(p.Dir, "access.log"))
			return strings.Contains(string(log), `"`+client+`"`)
		})
	}
}

func TestPROXYIsRequiredAndOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	const line = "PROXY TCP6 2001:db8::1 2001:db8::2 4711 80\r\n"
	p := startProxied(t)
	expectNothing := func(from, text string) {
		t.Helper()
		c, err := dialerAt(from).Dial("tcp", p.plain)
		must(t, err)
		defer c.Close()
		_, _ = io.WriteString(c, text+head("GET /refused", "Connection: close"))
		if got, _ := io.ReadAll(c); len(got) > 0 {
			t.Errorf("%q from %s got %.50q", text, from, got)
		}
	}
	expectNothing(p.untrustedIP, line)
	p.AwaitLog("not in trusted_proxies")
	expectNothing("127.0.0.1", "")
	expectNothing("127.0.0.1", "PROXY TCP4 nobody\r\n")
	if r := p.secure.try(http.MethodGet, "/refused", ""); r.Err == nil {
		t.Errorf("TLS without a header got %d", r.Status)
	}
	rig.Dial(t, p.Addr, nil).Send(line + head("GET /refused")).Expect(http.StatusBadRequest)
	if p.origin.Total() > 0 {
		t.Error("a request has reached the origin")
	}

	const signature = "\r\n\r\n\x00\r\nQUIT\n"
	long := signature + "\x21\x11\x10\x0c\xc0\x00\x02\x01\xc0\x00\x02\x02\x30\x39\x01\xbb\x04\x0f\xfd" + strings.Repeat("\x00", 4093)
	for header, want := range map[string]string{line: "2001:db8::1 on 80", long: "192.0.2.1 on 443", "PROXY UNKNOWN\r\n": "127.0.0.1 on ", signature + "\x20\x00\x00\x00": "127.0.0.1 on "} {
		for _, pieces := range []int{0, 14} {
			w := rig.Dial(t, p.plain, nil)
			for i := range pieces {
				w.Send(header[i : i+1])
			}
			w.Send(header[pieces:] + head("GET /a") + head("GET /b"))
			for range 2 {
				if got := w.Expect(http.StatusOK).Header.Get("X-Seen"); !strings.HasPrefix(got, want) {
					t.Errorf("%.50q: the client is %q", header, got)
				}
			}
		}
	}

	if r := p.Reload(p.config("")); r.Status == http.StatusOK || !strings.Contains(r.Body, "trusted_proxies") {
		t.Errorf("without a trusted proxy: got %d %s", r.Status, r.Body)
	}
	p.Reload(p.config(p.untrustedIP))
	expectNothing("127.0.0.1", line)
}
