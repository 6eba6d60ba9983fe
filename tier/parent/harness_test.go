package parent

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"tiercache/ring/gossip"
	"tiercache/tier/upstream"
)

const testTimeout = 30 * time.Second

var brisk = timing{
	silence: 20 * time.Millisecond, ping: testTimeout, recheck: 20 * time.Millisecond,
	connect: testTimeout, failover: testTimeout, previous: testTimeout, start: 0,
	late: time.Hour, now: time.Now,
}

// wary is for a child that must find a parent hung. It assumes that the others are alive.
var wary = setup{timing: func(pace *timing) { pace.ping = time.Second }}

// responder writes the response to a fill, and reports whether to keep the connection.
type responder func(conn net.Conn, req *http.Request) bool

func reply(status int, fields, body string) responder {
	return func(conn net.Conn, _ *http.Request) bool {
		_, err := fmt.Fprintf(conn, "HTTP/1.1 %d X\r\n%sContent-Length: %d\r\n\r\n%s", status, fields, len(body), body)
		return err == nil
	}
}

// node is a cluster member whose peer port the test controls. Its gossip stays
// well whatever the port does, as if the failure had not been noticed yet.
type node struct {
	*Parents
	t        *testing.T
	name     string
	listener net.Listener

	fills, pings atomic.Int32
	responder    atomic.Pointer[responder]
	frozen       sync.RWMutex // locked: it accepts and reads, and sends nothing

	mu    sync.Mutex
	conns []net.Conn
}

type setup struct {
	role    string
	options func(*gossip.Options)
	timing  func(*timing)
	ledger  Ledger
}

func launch(t *testing.T, name string, seed *node, s setup) *node {
	t.Helper()
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	o, pace := gossip.DefaultOptions(), brisk
	o.Secret, o.Listen = "the secret of "+t.Name(), "127.0.0.1:0"
	if seed != nil {
		o.Join = []string{seed.cluster.View().Self().Address}
	}
	if s.options != nil {
		s.options(&o)
	}
	if s.timing != nil {
		s.timing(&pace)
	}
	if s.role == "" {
		s.role = gossip.RoleParent
	}
	c, err := gossip.Start(o, gossip.Env{Name: name, Role: s.role, PeerPort: tcp.Addr().(*net.TCPAddr).Port, Log: zerolog.Nop()})
	if err != nil {
		t.Fatal(err)
	}
	n := &node{Parents: start(c, s.ledger, zerolog.Nop(), pace), t: t, name: name, listener: tls.NewListener(tcp, c.ServerTLS())}
	n.respondWith(reply(http.StatusOK, "", name))
	go n.accept()
	t.Cleanup(func() {
		n.Close()
		c.Close()
		n.kill()
	})
	c.SetServing(true)
	return n
}

// cluster starts parents, of which those named s... are standbys, and a child that knows them.
func cluster(t *testing.T, s setup, names ...string) (child *node, parents map[string]*node) {
	t.Helper()
	s.role = gossip.RoleChild
	child, parents = launch(t, "child", nil, s), map[string]*node{}
	for _, name := range names {
		parents[name] = launch(t, name, child, setup{options: func(o *gossip.Options) { o.Standby = name[0] == 's' }})
	}
	child.awaitServing(len(names) + 1)
	return child, parents
}

func (n *node) respondWith(a responder) { n.responder.Store(&a) }

func (n *node) accept() {
	for {
		conn, err := n.listener.Accept()
		if err != nil {
			return
		}
		n.mu.Lock()
		n.conns = append(n.conns, conn.(*tls.Conn).NetConn())
		n.mu.Unlock()
		go n.serve(conn.(*tls.Conn))
	}
}

func (n *node) serve(conn *tls.Conn) {
	defer conn.Close()
	for in := bufio.NewReader(conn); ; {
		req, err := http.ReadRequest(in)
		if err != nil {
			return
		}
		_, _ = io.Copy(io.Discard, req.Body)
		respond, count := *n.responder.Load(), &n.fills
		if conn.ConnectionState().NegotiatedProtocol == gossip.ControlProtocol {
			respond, count = reply(http.StatusNoContent, "", ""), &n.pings
		}
		count.Add(1)
		n.frozen.RLock()
		n.frozen.RUnlock() //nolint:staticcheck // a gate
		if !respond(conn, req) {
			return
		}
	}
}

func (n *node) kill() {
	n.listener.Close()
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, conn := range n.conns {
		conn.Close()
	}
}

func (n *node) freeze() (thaw func()) {
	n.frozen.Lock()
	thaw = sync.OnceFunc(n.frozen.Unlock)
	n.t.Cleanup(thaw)
	return thaw
}

// assumeAlive has a parent's pings count as answered, however busy the machine is, until withdraw.
func (n *node) assumeAlive(parent string) (withdraw func()) {
	peer := n.current().peers[parent]
	setLast := func(last *ping) {
		peer.mu.Lock()
		defer peer.mu.Unlock()
		peer.last = last
	}
	answered := &ping{done: make(chan struct{}), ended: time.Now().Add(time.Hour)}
	close(answered.done)
	setLast(answered)
	return func() { setLast(nil) }
}

func eventually(t *testing.T, what string, reached func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testTimeout); !reached(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func (n *node) awaitServing(want int) {
	n.t.Helper()
	eventually(n.t, "the members", func() bool {
		serving := 0
		for _, m := range n.current().view.Members {
			if m.Serving {
				serving++
			}
		}
		return serving == want
	})
}

// request returns a GET for a key whose route begins with the given parents.
func (n *node) request(route ...string) *upstream.Request {
	n.t.Helper()
	for hash := range uint64(1000) {
		if got := n.cluster.View().Placement.Route(hash); fmt.Sprint(got[:len(route)]) == fmt.Sprint(route) {
			return &upstream.Request{Method: http.MethodGet, Target: "/", Host: "example.test", Hash: hash}
		}
	}
	n.t.Fatalf("no key has the route %v", route)
	return nil
}

// fetch returns the body of the response, or else the cause of the failure.
func (n *node) fetch(req *upstream.Request) string {
	resp, err := n.Fetch(n.t.Context(), req)
	if err != nil {
		return causeOf(err)
	}
	return bodyOf(resp)
}

func bodyOf(resp *upstream.Response) string {
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return causeOf(err)
	}
	return string(body)
}

func causeOf(err error) string {
	var failure *upstream.Failure
	if errors.As(err, &failure) {
		return failure.Cause.String()
	}
	return err.Error()
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}
