package policy

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// raw sends text as it is, and reads the head of the response.
func (s *site) raw(text string) (*http.Response, net.Conn, *bufio.Reader) {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.Addr)
	equal(s.t, "dial", err, nil)
	s.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(rig.Timeout))
	_, _ = io.WriteString(conn, text) // a refusal may come before all of it is read
	in := bufio.NewReader(conn)
	response, err := http.ReadResponse(in, nil)
	equal(s.t, "reading the answer", err, nil)
	return response, conn, in
}

func TestAWriteInvalidatesWhatItNames(t *testing.T) {
	underBothPolicies(t, func(t *testing.T, s *site) {
		write := func(method string, status int, fields ...string) (results string) {
			targets := []string{"/dir/a", "/dir/b", "/c"}
			s.serve(200, "x", tenSeconds)
			for _, target := range targets {
				s.Get(target)
			}
			s.serve(status, "", fields...)
			equal(t, "status", s.Try(method, "/dir/a", "x").Status, status)
			s.serve(200, "x", tenSeconds)
			for _, target := range targets {
				before := s.origin.Total()
				if s.Get(target); s.origin.Total() > before {
					results += target
				}
			}
			return results
		}
		for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "MKCOL"} {
			equal(t, method, write(method, 200), "/dir/a")
		}
		equal(t, "references", write("POST", 303, "Location: b", "Content-Location: http://shop.test/c"), "/dir/a/dir/b/c")
		equal(t, "another host", write("POST", 201, "Location: http://other.test/c"), "/dir/a")
		equal(t, "a failed write", write("POST", 500, "Location: /c"), "")
		equal(t, "a safe method", write("OPTIONS", 200), "")
	})
}

func (s *site) echoBodies(fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		respond(w, r, 200, r.Method+" "+string(body), fields...)
	})
}

func TestPOSTCaching(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		post := func(target, body, result, answered string, fields ...string) {
			t.Helper()
			r := s.Try(http.MethodPost, target, body, fields...)
			equal(t, "POST "+body, r.Result()+" "+r.Body, result+" POST "+answered)
		}
		s.echoBodies()
		s.Expect("/q", miss, "GET ")
		for _, result := range []string{miss, hit} {
			post("/q", "a=1", result, "a=1")
			post("/q", "0123456789", result, "0123456789")
			post("/q", "", result, "")
			post("/q", "a=1", result, "a=1", "Content-Type: text/plain")
		}
		s.Expect("/q", hit, "GET ")
		unsized := func(body string) rig.Reply {
			return rig.Read(s.Open(http.MethodPost, "/q", io.MultiReader(strings.NewReader(body)))) //nolint:bodyclose // Read closes it
		}
		equal(t, "a chunked body", unsized("a=1").Result(), hit)
		s.wait(1800)
		post("/q", "a=1", refMiss, "a=1")
		post("/q", "0123456789x", bypassed, "0123456789x")
		equal(t, "a long chunked body", unsized("0123456789xyz").Body, "POST 0123456789xyz")

		for name, value := range map[string]string{"If-Match": `"1"`, "X-HTTP-Method-Override": "DELETE"} {
			post("/guarded", "x", bypassed, "x", name+": "+value)
			equal(t, name, s.origin.Last().Header.Get(name), value)
		}

		s.Get("/cart")
		s.echoBodies("Cache-Control: no-store")
		post("/cart", "add", miss, "add")
		s.Get("/cart")
		s.asked("/cart", 3)

		s.echoBodies()
		s.reconfigure(rig.Site(s.origin.Addr, "bypass: {post: off}", "post_cache: {enabled: on, body_sensitive: off}"))
		post("/any", "one", miss, "one")
		post("/any", "two", hit, "one")
		s.reconfigure(rig.Site(s.origin.Addr, "post_cache: {enabled: on}"))
		post("/any", "two", bypassed, "two")
	}, "bypass: {post: off}", "post_cache: {enabled: on, max_body: 10}")
}

func TestUploadsAndTheirAnswersAreStreamed(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		begun, rest := newGate(t), newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.CopyN(io.Discard, r.Body, 5)
			begun.open()
			body, _ := io.ReadAll(r.Body)
			sendNow(w, "got ")
			rest.pass()
			sendNow(w, string(body))
		})
		upload, sender := io.Pipe()
		body := rig.Text("upload", 1<<20)
		go func() {
			_, _ = io.WriteString(sender, "first")
			begun.pass()
			_, _ = io.WriteString(sender, body)
			sender.Close()
		}()
		response, err := s.Open(http.MethodPut, "/a", upload, "Expect: 100-continue") //nolint:bodyclose // Read closes it
		equal(t, "error", err, nil)
		_, err = io.CopyN(io.Discard, response.Body, 4)
		equal(t, "error", err, nil)
		rest.open()
		isWhole(t, rig.Read(response, nil), body)
	})
}

func TestOnlyWebSocketIsTunnelled(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Upgrade") == "" {
				respond(w, r, 200, "page")
				return
			}
			conn, buffered, err := http.NewResponseController(w).Hijack()
			if err != nil {
				return
			}
			defer conn.Close()
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
				"Sec-WebSocket-Accept: "+r.Header.Get("Sec-WebSocket-Key")+"\r\n\r\nhello\n")
			_, _ = io.Copy(conn, buffered)
			_, _ = io.WriteString(conn, "bye")
		})
		s.Get("/chat")
		response, conn, in := s.raw("GET /chat HTTP/1.1\r\nHost: shop.test\r\nConnection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\nSec-WebSocket-Key: k\r\n\r\n")
		defer response.Body.Close()
		equal(t, "head", response.Status+response.Header.Get("Sec-WebSocket-Accept")+response.Header.Get("X-Cache"), "101 Switching Protocolsk"+bypassed)
		for _, want := range []string{"hello\n", "ping\n"} {
			line, _ := in.ReadString('\n')
			equal(t, "line", line, want)
			_, _ = io.WriteString(conn, "ping\n")
		}
		_ = conn.(*net.TCPConn).CloseWrite()
		last, _ := io.ReadAll(in)
		equal(t, "after a half-close", string(last), "ping\nbye")

		s.Expect("/h2c", miss, "page", "Connection: Upgrade", "Upgrade: h2c")
	}, "headers: {rules: ['/*, $REQ[X-Seen: 1], set']}")
}
