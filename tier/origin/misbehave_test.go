package origin

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

const status200 = "HTTP/1.1 200 OK\r\n"

// raw makes b answer /bad with act, on the bare connection.
func (b *backend) raw(act func(net.Conn)) {
	b.handle(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path != "/bad" {
			_, _ = io.WriteString(w, b.name)
		} else if c, _, err := w.(http.Hijacker).Hijack(); err == nil {
			defer c.Close()
			act(c)
		}
	})
}

// rawEverywhere does so for every path.
func (b *backend) rawEverywhere(act func(net.Conn)) {
	b.raw(act)
	atBad := *b.handler.Load()
	b.handle(func(w http.ResponseWriter, req *http.Request) {
		req.URL.Path = "/bad"
		atBad(w, req)
	})
}

func sayAndClose(text string) func(net.Conn) {
	return func(c net.Conn) { _, _ = io.WriteString(c, text) }
}

func sayAndStall(text string) func(net.Conn) {
	return func(c net.Conn) {
		sayAndClose(text)(c)
		_, _ = io.Copy(io.Discard, c)
	}
}

func trickleHead(c net.Conn) {
	for _, err := io.WriteString(c, status200+"X: "); err == nil; _, err = io.WriteString(c, "x") {
		time.Sleep(10 * time.Millisecond)
	}
}

func TestMisbehavingOrigins(t *testing.T) {
	for _, c := range []struct {
		name             string
		act              func(net.Conn)
		response, logged string
		excludes         bool
	}{
		{"trickling", trickleHead, "receive-timeout", "waiting for the head", true},
		{"stalling mid-body", sayAndStall(status200 + "Content-Length: 9\r\n\r\nhalf"), "receive-timeout", "waiting for the body", true},
		{"closing mid-body", sayAndClose(status200 + "Content-Length: 9\r\n\r\nhalf"), "closed-early", `"bytes":4`, true},
		{"closing mid-chunk", sayAndClose(status200 + "Transfer-Encoding: chunked\r\n\r\n9\r\nhalf"), "closed-early", "end of the body", true},
		{"garbage", sayAndStall("\x16\x03\x01 garbage\r\n"), "malformed-answer", "no HTTP/1 status line", true},
		{"wrong Content-Range", sayAndStall("HTTP/1.1 206 x\r\nContent-Range: bytes 0-1/9\r\nContent-Length: 2\r\n\r\nno"), "malformed-answer", "not the Range asked for", false},
		{"conflicting lengths", sayAndStall(status200 + "Content-Length: 2\r\nContent-Length: 1\r\n\r\nno"), "malformed-answer", "conflicting Content-Lengths", false},
		{"surplus", sayAndStall(status200 + "Content-Length: 2\r\n\r\nok" + status200 + "Content-Length: 2\r\n\r\nno"), "ok", "surplus-bytes", false},
		{"HTTP/1.0", sayAndClose("HTTP/1.0 200 OK\r\n\r\nok"), "ok", `"bytes":2`, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			a := newBackend(t, "a")
			a.raw(c.act)
			r := newRig(t, a.addr)
			r.options.Exclusion = 2
			req := get("/bad")
			req.Header.Add("Range", "bytes=4-5")
			req.ReceiveTimeout = 400 * time.Millisecond
			equal(t, "answer", r.start().fetchBody(req), c.response)
			if r.originLog.expect(t, c.logged); c.response != "ok" {
				r.originLog.expect(t, `"cause":"`+c.response+`"`)
			}
			r.expectResponses("a a")
			for range 2 {
				equal(t, "answer", r.fetchBody(req), c.response)
			}
			r.wait(0)
			equal(t, "excluded for one URL", r.allExcluded(), false)

			a.rawEverywhere(c.act)
			r.options.ReceiveTimeout = req.ReceiveTimeout
			r.start()
			for range 2 {
				equal(t, "answer", r.fetchBody(req), c.response)
			}
			r.wait(0)
			equal(t, "excluded for all", r.allExcluded(), c.excludes)
			equal(t, "in progress", r.Status().Counters.InProgress, 0)
		})
	}
}

func TestClosingIdleConnectionsIsNoFailure(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.Exclusion = 1
	r.start()
	for _, method := range []string{"GET", "GET", "POST", "GET", "POST"} {
		req := get("/")
		req.Method = method
		equal(t, method, r.fetchBody(req), "a")
		a.server.CloseClientConnections()
		eventually(t, "the connection closes", func() bool { return a.open.Load() == 0 })
	}
	equal(t, "requests", a.asked("/"), 5)
	equal(t, "a failure is logged", strings.Contains(r.originLog.String(), "cause"), false)
}
