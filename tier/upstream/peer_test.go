package upstream

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	brief   = 100 * time.Millisecond // a timeout that a test means to hit
	ample   = 10 * time.Second       // one that it does not
	plainOK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
)

// peer is the server's end of one connection.
type peer struct {
	net.Conn
	tcp    *net.TCPConn
	in     *bufio.Reader
	number int // from 1
}

// request reads a head; nil when the connection has ended.
func (p *peer) request() *http.Request {
	req, _ := http.ReadRequest(p.in)
	return req
}

func (p *peer) say(text string) bool {
	_, err := io.WriteString(p, text)
	return err == nil
}

func (p *peer) respondToAll(text string) {
	for req := p.request(); req != nil; req = p.request() {
		_, _ = io.Copy(io.Discard, req.Body)
		p.say(text)
	}
}

func (p *peer) awaitClose() { _, _ = io.Copy(io.Discard, p.in) }

func (p *peer) reset() {
	_ = p.tcp.SetLinger(0)
	p.tcp.Close()
}

// rig is a pool and the scripted server that it talks to.
type rig struct {
	*Pool
	t                 *testing.T
	accepted, surplus atomic.Int32
}

type setting func(*PoolOptions)

func briefTimeout(o *PoolOptions) { o.ReceiveTimeout = brief }

var testTLS = sync.OnceValues(func() (server, client *tls.Config) {
	s := httptest.NewTLSServer(nil)
	defer s.Close()
	return s.TLS, s.Client().Transport.(*http.Transport).TLSClientConfig
})

func overTLS(o *PoolOptions) { _, o.TLS = testTLS() }

func eachTransport(t *testing.T, test func(*testing.T, setting)) {
	t.Run("tcp", func(t *testing.T) { test(t, func(*PoolOptions) {}) })
	t.Run("tls", func(t *testing.T) { test(t, overTLS) })
}

func newRig(t *testing.T, script func(*peer), settings ...setting) *rig {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t}
	options := PoolOptions{
		Address: listener.Addr().String(), ConnectTimeout: ample, ReceiveTimeout: ample, IdleTimeout: time.Minute,
		OnSurplus: func() { r.surplus.Add(1) },
	}
	for _, set := range settings {
		set(&options)
	}
	r.Pool = NewPool(options)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			p := &peer{Conn: c, tcp: c.(*net.TCPConn), number: int(r.accepted.Add(1))}
			if server, _ := testTLS(); options.TLS != nil {
				p.Conn = tls.Server(c, server)
			}
			p.in = bufio.NewReader(p.Conn)
			context.AfterFunc(t.Context(), func() { c.Close() })
			running.Go(func() {
				defer p.Close()
				script(p)
			})
		}
	})
	t.Cleanup(func() {
		r.Close()
		listener.Close()
		running.Wait()
	})
	return r
}

func get() *Request { return &Request{Method: "GET", Target: "/", Host: "a.test"} }

func post() *Request {
	return &Request{Method: "POST", Target: "/", Host: "a.test", Content: []byte("once")}
}

func (r *rig) fetch(req *Request) (*Response, string, error) {
	resp, err := r.Do(context.Background(), req)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return resp, string(body), err
}

func (r *rig) begin(req *Request) *Response {
	r.t.Helper()
	resp, err := r.Do(context.Background(), req)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { resp.Body.Close() })
	return resp
}

func (r *rig) expectBody(req *Request, want string) {
	r.t.Helper()
	if _, body, err := r.fetch(req); err != nil || body != want {
		r.t.Fatalf("got %.80q, %v; want %.80q", body, err, want)
	}
}

// expectCause returns whether the request was sent.
func expectCause(t *testing.T, err error, want Cause) bool {
	t.Helper()
	failure, ok := errors.AsType[*Failure](err)
	if !ok || failure.Cause != want || errors.Is(err, io.EOF) {
		t.Fatalf("got error %v, want %v", err, want)
	}
	return failure.Sent
}

func expectRead(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, 1000)
	if n, err := io.ReadAtLeast(r, got, len(want)); err != nil || string(got[:n]) != want {
		t.Fatalf("read %q, %v; want %q", got[:n], err, want)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
