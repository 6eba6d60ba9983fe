//go:build apps

package apps

import (
	"context"
	"net"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// httpClient keeps its own cookies, follows redirects, accepts gzip, and connects to its site alone.
type httpClient struct {
	t      *testing.T
	base   string
	client *http.Client
}

func newHTTPClient(t *testing.T, s site) httpClient {
	scheme, addr := s.entrance()
	transport := &http.Transport{
		ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
	}
	if scheme == "https" {
		transport.TLSClientConfig = s.tls.certificate.Trust(rig.Host)
	}
	t.Cleanup(transport.CloseIdleConnections)
	jar, err := cookiejar.New(nil)
	must(t, err)
	return httpClient{t, s.url(), &http.Client{Transport: transport, Jar: jar, Timeout: rig.Timeout}}
}

// send makes a request that must get a whole response. Fields are "Name: value".
func (c httpClient) send(method, target, body string, fields ...string) rig.Reply {
	c.t.Helper()
	request, err := http.NewRequest(method, c.base+target, strings.NewReader(body))
	must(c.t, err)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		request.Header.Add(name, value)
	}
	reply := rig.Read(c.client.Do(request)) //nolint:bodyclose // Read closes it
	must(c.t, reply.Err)
	return reply
}

func (c httpClient) get(target string, fields ...string) rig.Reply {
	c.t.Helper()
	return c.send(http.MethodGet, target, "", fields...)
}

func expectReply(t *testing.T, got rig.Reply, status int, body string) {
	t.Helper()
	if got.Status != status || got.Body != body {
		t.Fatalf("got %d %.200q (%s), want %d %q", got.Status, got.Body, got.Header.Get("Cache-Status"), status, body)
	}
}
