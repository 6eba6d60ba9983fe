package edge

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestBadRequestsNeverReachTheOrigin(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, _ := startPair(t, rig.Site(origin.Addr))
	for request, status := range map[string]int{
		head("POST /a", "Content-Length: 5", "Transfer-Encoding: chunked") + "0\r\n\r\n": 400,
		head("POST /a", "Content-Length: 0", "Content-Length: 40"):                       400,
		head("POST /a", "Transfer-Encoding: xchunked") + "0\r\n\r\n":                     400,
		head("POST /a", "X: y\nContent-Length: 40"):                                      400,
		head("GET /a", "Host: other.test"):                                               400,
		head("GET a"):                                                                    400,
		head("GET /a", "Expect: wonders"):                                                417,
		head("GET /" + strings.Repeat("a", 8<<10)):                                       414,
		head("GET /a", "Cookie: "+strings.Repeat("a", mib)):                              431,
	} {
		w := rig.Dial(t, child.Addr, nil).Send(request + head("GET /second"))
		if r := w.Expect(status); r.Result() != "TCP_ERROR" || r.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("%.60q: got %v", request, r.Header)
		}
		w.ExpectEnd()
	}
	rig.Dial(t, child.Addr, nil).Send(head("CONNECT " + origin.Addr)).Expect(http.StatusNotImplemented)
	rig.Dial(t, child.Addr, nil).Send(head("GET http://" + origin.Addr + "/a")).Expect(http.StatusNotFound)
	if origin.Total() > 0 {
		t.Errorf("the origin was asked for %s", origin.Last().RequestURI)
	}
	child.Expect("/a", "TCP_MISS", "/a")
}

func TestABodyNeverBecomesARequestUpstream(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, secure := startPair(t, rig.Site(origin.Addr))
	inner := head("GET /second")
	length, chunks := fmt.Sprint("Content-Length: ", len(inner)), fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(inner), inner)
	for i, c := range []struct{ request, response string }{
		{head("GET /0", length) + inner, "/0"}, // a body that is in no key must not shape a stored response
		{head("GET /1", "Transfer-Encoding: chunked") + chunks, "/1"},
		{head("POST /2", length, "Connection: Content-Length") + inner, "/2" + inner},
		{head("POST /3", "Transfer-Encoding: chunked", "Connection: Transfer-Encoding, Host") + chunks, "/3" + inner},
		{head("OPTIONS /4", length, "Content_Length: 0") + inner, "/4" + inner},
		{head("GET /5", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings:"), "/5"},
		{head("GET /6", "Connection: Upgrade", "Upgrade: websocket", length) + inner, "/6" + inner},
	} {
		must(t, expectReply(rig.Dial(t, child.Addr, nil).Send(c.request).Reply(), c.response))
		must(t, expectReply(child.Get(fmt.Sprint("/", i)), fmt.Sprint("/", i)))
	}
	must(t, expectReply(secure.try(http.MethodGet, "/7", inner), "/7"))
	must(t, expectReply(secure.try(http.MethodPost, "/8", inner), "/8"+inner))
	for range 4 { // more than would exclude an origin or a parent that was blamed
		w := rig.Dial(t, child.Addr, nil).Send(head("POST /9", "Transfer-Encoding: chunked") + "1\r\nab\r\n0\r\n\r\n" + inner)
		w.Expect(http.StatusBadRequest)
		w.ExpectEnd()
		w = rig.Dial(t, child.Addr, nil).Send(head("POST /9", "Content-Length: 1000") + inner)
		w.CloseWrite()
		w.Expect(http.StatusBadRequest)
	}
	if child.Expect("/9", "TCP_MISS", "/9"); origin.Count("/second") > 0 {
		t.Error("a body reached the origin as a request")
	}
}

func TestOddRequestsGetTheAnswerOfOrdinaryOnes(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, _ := startPair(t, rig.Site(origin.Addr))
	longest := "/" + strings.Repeat("\xed\x95\x9c", 2730)
	w := rig.Dial(t, child.Addr, nil).Send("GET http://SHOP.test:80/a HTTP/1.1\r\nHost: other.test\r\n\r\n" +
		head("PUT /b", "Content-Length: 1") + "!\r\n" + head("GET /bytes/200000") +
		head("GET /c", "X: "+strings.Repeat("a", 32<<10-len(head("GET /c", "X: ")))) + head("GET "+longest) +
		"GET /a HTTP/1.0\r\nHost: shop.test\r\n\r\n")
	w.CloseWrite()
	for _, body := range []string{"/a", "/b!", rig.Text("bytes", 200_000), "/c", "/" + strings.Repeat("%ED%95%9C", 2730), "/a"} {
		must(t, expectReply(w.Reply(), body))
	}
	if w.ExpectEnd(); origin.Count("/a") != 1 || origin.Requests()[0].Host != rig.Host {
		t.Errorf("/a was fetched %d times, as %s", origin.Count("/a"), origin.Requests()[0].Host)
	}
}

// An origin's limits are often lower than ours, and its refusal is about one request, not about the URL.
func TestWhatAnOriginRefusesOfOneClientIsNotServedToOthers(t *testing.T) {
	t.Parallel()
	origin := rig.StartNginx(t, t.TempDir(), `return 200 "page";`)
	child, _ := startPair(t, rig.Site(origin.Addr))
	for i, field := range []string{"X: " + strings.Repeat("a", 20<<10), "If-Match: a\r\nIf-Match: b", "X-HTTP-Method-Override: DELETE", "Range: bytes=a", "Tiercache-Pass: 1"} {
		rig.Dial(t, child.Addr, nil).Send(head(fmt.Sprint("GET /", i), field)).Reply()
		must(t, expectReply(child.Get(fmt.Sprint("/", i)), "page"))
	}
}

func TestAWebSocketPassesOverTLSAndKeepsItsEarlyBytes(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		if c, buffered, err := w.(http.Hijacker).Hijack(); err == nil {
			defer c.Close()
			_, _ = io.WriteString(c, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			_, _ = io.Copy(c, buffered)
		}
	})
	_, secure := startPair(t, rig.Site(origin.Addr))
	w := rig.Dial(t, secure.addr, secure.certificate.Trust(rig.Host)).Send(head("GET /chat", "Connection: Upgrade", "Upgrade: websocket") + "early")
	w.Expect(http.StatusSwitchingProtocols)
	w.Send(" late").CloseWrite()
	if echoed, err := io.ReadAll(w.Input); string(echoed) != "early late" {
		t.Errorf("got %q, %v", echoed, err)
	}
}
