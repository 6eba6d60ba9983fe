package edge

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestAClientThatPROXYDoesNotNameHasNoneOfTheProxysRights(t *testing.T) {
	t.Parallel()
	const signature = "\r\n\r\n\x00\r\nQUIT\n"
	p := startProxied(t)
	forged := []string{"X-Forwarded-For: 192.0.2.66", "X-Forwarded-Host: forged.test"}
	for i, header := range []string{"PROXY UNKNOWN\r\n", signature + "\x20\x00\x00\x00", signature + "\x21\x00\x00\x00"} {
		transport := &http.Transport{TLSClientConfig: p.secure.certificate.Trust(rig.Host), ForceAttemptHTTP2: true}
		transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			c, err := dialerAt("127.0.0.1").DialContext(ctx, network, address)
			if err == nil {
				_, err = io.WriteString(c, header)
			}
			return c, err
		}
		t.Cleanup(transport.CloseIdleConnections)
		for scheme, address := range map[string]string{"http": p.plain, "https": p.secure.addr} {
			path := fmt.Sprint("/", scheme, i)
			ask := func(method string, fields []string) rig.Reply {
				return rig.Read(rig.Send(&http.Client{Transport: transport}, method, scheme+"://"+address+path, rig.Host, nil, fields)) //nolint:bodyclose // Read closes it
			}
			must(t, expectReply(ask(http.MethodGet, forged), path))
			if seen := p.origin.Last().Header; seen.Get("X-Forwarded-For") != "127.0.0.1" || seen.Get("X-Forwarded-Host") == "forged.test" {
				t.Errorf("%q, %s: the origin saw %v", header, scheme, seen)
			}
			if r := ask("PURGE", nil); r.Status != http.StatusForbidden {
				t.Errorf("%q, %s: PURGE got %d, %v", header, scheme, r.Status, r.Err)
			}
		}
	}
	rig.Dial(t, p.plain, nil).Send("PROXY TCP4 127.0.0.1 127.0.0.1 4711 80\r\n" + head("PURGE /a")).Expect(http.StatusOK)
}
