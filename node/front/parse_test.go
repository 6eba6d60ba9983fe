package front_test

import (
	"bufio"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
)

var refusals = []struct {
	request string
	status  int
	cause   string
}{
	{post("Content-Length: 4", "Transfer-Encoding: chunked") + "0\r\n\r\n", 400, "length"},
	{post("Transfer-Encoding: chunked", "Content-Length: 0") + "0\r\n\r\n", 400, "length"},
	{post("Content-Length: 0", "Content-Length: 5"), 400, "length"},
	{post("Content-Length: 0, 0"), 400, "length"},
	{post("Content-Length: +0"), 400, "length"},
	{post("Content-Length: -1"), 400, "length"},
	{post("Content-Length:"), 400, "length"},
	{post("Content-Length: 18446744073709551616"), 400, "length"},
	{post("Transfer-Encoding: identity"), 400, "length"},
	{post("Transfer-Encoding: gzip, chunked"), 400, "length"},
	{post("Transfer-Encoding: chunked", "Transfer-Encoding: chunked"), 400, "length"},
	{"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "length"},
	{post("Transfer-Encoding : chunked"), 400, "head"},
	{post("Transfer-Encoding:", " chunked"), 400, "folded"},
	{post("Transfer Encoding: chunked"), 400, "name"},
	{post("X: a\nContent-Length: 5"), 400, "CRLF"},
	{post("X: a\rContent-Length: 5"), 400, "head"},
	{post("X: a\x00"), 400, "head"},
	{post(": a"), 400, "head"},
	{"GET / HTTP/1.1\nHost: a.test\n\n", 400, "CRLF"},
	{"GET / HTTP/1.1\nHost: a.test\r\n\r\n", 400, "CRLF"},
	{"GET / HTTP/1.1\r\n\r\n", 400, "Host"},
	{get("/", "Host: b.test"), 400, "Host"},
	{"GET / HTTP/1.1\r\nHost: a.test/x\r\n\r\n", 400, "Host"},
	{"GET / HTTP/1.1\r\nHost: a.test:80.b.test\r\n\r\n", 400, "Host"},
	{"GET / HTTP/1.1\r\nHost: a.test:b.test:80\r\n\r\n", 400, "Host"},
	{get("http://user@a.test/"), 400, "Host"},
	{get("ftp://a.test/"), 400, "target"},
	{get("http:///a"), 400, "target"},
	{get("a"), 400, "target"},
	{get("*"), 400, "target"},
	{get("/a#b"), 400, "target"},
	{get("/a\tb"), 400, "target"},
	{get("/a b"), 400, "request line"},
	{"GET /\r\n\r\n", 400, "request line"},
	{"\x16\x03\x01\x02\x00", 400, "request line"},
	{"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 505, "HTTP/1.1"},
	{"GET / HTTP/3.0\r\nHost: a.test\r\n\r\n", 505, "HTTP/1.1"},
	{post("Expect: wonders"), 417, "100-continue"},
	{get("/" + strings.Repeat("a", 8<<10)), 414, "8 KiB"},
	{"GET /" + strings.Repeat("a", 9<<10), 414, "8 KiB"},
	{get("/", "X: "+strings.Repeat("a", 32<<10)), 431, "32 KiB"},
	{get("/", strings.Repeat("a:\r\n", 1000)+"a:"), 431, "fields"},
}

func TestBadHeadsAreRefusedAndEndTheConnection(t *testing.T) {
	// The head's timeout is longer than the test's, so no refusal can come from waiting.
	onBothPorts(t, front.Env{HeadTimeout: time.Hour}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		for _, c := range refusals {
			for _, after := range []string{"", get("/second")} {
				w := dial().Send(c.request + after)
				if r := w.Reply(); r.Status != c.status || !strings.Contains(r.Body, c.cause) {
					t.Errorf("%.80q: got %d %q (%v), want %d about %s", c.request, r.Status, r.Body, r.Err, c.status, c.cause)
					break
				}
				w.ExpectEnd()
				w.Close()
			}
		}
		if served := s.take(); len(served) > 0 {
			t.Errorf("served %.80q", served)
		}
	})
}

var oddRequests = [][2]string{
	{get("http://b.test:81/x?y"), "GET b.test:81/x?y "},
	{get("HTTPS://b.test?y"), "GET b.test/?y "},
	{get("http://[::1]"), "GET [::1]/ "},
	{get("//a/../%zz/한"), "GET a.test//a/../%zz/한 "},
	{"\r\n\r\n" + head("OPTIONS *"), "OPTIONS a.test* "},
	{"GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n", "GET / "},
	{post("content-length: 003") + "abc", "POST a.test/ abc"},
	{get("/", "Content-Length: 3") + "abc", "GET a.test/ abc"},
	{post("Transfer-Encoding: CHUNKED") + "1;x=y\r\na\r\n2\r\nbc\r\n0\r\nSum: 1\r\n\r\n", "POST a.test/ abc"},
	{get("/" + strings.Repeat("a", 8<<10-1)), "GET a.test/" + strings.Repeat("a", 8<<10-1) + " "},
	{get("/", "X: "+strings.Repeat("a", 32<<10-len(get("/", "X: ")))), "GET a.test/ "},
}

func TestPipelinedRequestsAreAnsweredInOrderHoweverTheyAreSplit(t *testing.T) {
	onBothPorts(t, front.Env{HeadTimeout: time.Hour}, time.Hour, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		random, w := rand.New(rand.NewPCG(1, 2)), dial()
		for range 100 {
			var text string
			order := random.Perm(len(oddRequests))[:1+random.IntN(4)]
			for _, i := range order {
				text += oddRequests[i][0]
			}
			for text != "" {
				n := 1 + random.IntN(len(text))
				w.Send(text[:n])
				text = text[n:]
			}
			for _, i := range order {
				expectBody(t, w, oddRequests[i][1])
			}
		}
	})
}

var badChunks = []string{
	"1\na\r\n0\r\n\r\n", "1\r\nab\r\n0\r\n\r\n", "1\r\na\n0\r\n\r\n", "x\r\n", "-1\r\n", "0x1\r\na\r\n0\r\n\r\n", "10000000000000001\r\na\r\n0\r\n\r\n",
	"0\r\n\n", "0\r\nA: b\n\r\n", "0\r\n" + strings.Repeat("A: b\r\n", 2000) + "\r\n", "1;" + strings.Repeat("a", 40<<10) + "\r\na\r\n0\r\n\r\n",
	"0\r\n", "0\r\n \r\n\r\n",
}

func TestBrokenChunksEndTheConnection(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		for _, chunks := range badChunks {
			w := dial().Send(post("Transfer-Encoding: chunked") + chunks + get("/second"))
			if r := w.Reply(); r.Status != http.StatusBadRequest {
				t.Errorf("%.40q: got %d %q", chunks, r.Status, r.Body)
				continue
			}
			w.ExpectEnd()
		}
		if served := s.take(); len(served) > 0 {
			t.Errorf("served %.80q", served)
		}
	})
}

// FuzzConnection holds the server against net/http's parser: wherever both accept
// a request they agree on its method and body, and so on where the next one begins.
func FuzzConnection(f *testing.F) {
	for _, c := range refusals {
		f.Add(c.request[:min(len(c.request), 200)] + get("/"))
	}
	for _, c := range oddRequests[:9] {
		f.Add(c[0] + get("/"))
	}
	for _, chunks := range badChunks {
		f.Add(post("Transfer-Encoding: chunked") + chunks[:min(len(chunks), 200)] + get("/"))
	}
	var log panics
	s := start(f, front.Env{Log: log.logger()}, time.Hour)
	s.onlyEchoes.Store(true)
	f.Fuzz(func(t *testing.T, input string) {
		w := rig.Dial(t, s.plain, nil)
		_ = w.Conn.(*net.TCPConn).SetLinger(0) // or the ports run out
		w.Send(input).CloseWrite()
		if _, err := io.Copy(io.Discard, w.Input); isTimeout(err) || log.count.Load() > 0 {
			t.Fatalf("%v; %d panics", err, log.count.Load())
		}
		reference := bufio.NewReader(strings.NewReader(input))
		for _, served := range s.take() {
			for next, _ := reference.Peek(1); string(next) == "\r" || string(next) == "\n"; next, _ = reference.Peek(1) {
				_, _ = reference.Discard(1)
			}
			r, err := http.ReadRequest(reference)
			if err != nil && strings.HasPrefix(err.Error(), "parse ") {
				return // net/url is stricter about escapes and hosts
			} else if err != nil {
				t.Fatalf("served %q, which net/http refuses: %v", served, err)
			}
			body, err := io.ReadAll(r.Body)
			if err != nil && strings.Contains(err.Error(), "long trailer") {
				return // its limit is lower
			}
			if err != nil && strings.Contains(err.Error(), "chunk length") && (strings.Contains(input, " ;") || strings.Contains(input, "\t;")) {
				return // it refuses the space that may precede an extension
			}
			if parts := strings.SplitN(served, " ", 3); err != nil || parts[0] != r.Method || parts[2] != string(body) {
				t.Fatalf("served %q, but net/http reads %s %q (%v)", served, r.Method, body, err)
			}
		}
	})
}
