package parent

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tiercache/ring/gossip"
	"tiercache/tier/header"
	"tiercache/tier/peerproto"
)

func TestMain(m *testing.M) {
	// A probe that is under way at Shutdown runs to its timeout.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

func hangUp(net.Conn, *http.Request) bool { return false }

// stall sends the start of a body and waits for the client to give up.
func stall(conn net.Conn, _ *http.Request) bool {
	_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf")
	_, _ = io.Copy(io.Discard, conn)
	return false
}

func TestOwnerThenStandbyThenTheKeysOrder(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b", "c", "s")
	other := launch(t, "other", child, setup{role: gossip.RoleChild})
	child.awaitServing(6)
	req, bystander := child.request("b", "s", "c", "a"), child.request("a")
	for _, name := range []string{"b", "s", "c", "a"} {
		expect(t, child.fetch(req), name)
		expect(t, child.fetch(bystander), "a")
		parents[name].kill()
	}
	expect(t, child.fetch(req), "no-parent")
	if other.fills.Load() != 0 {
		t.Error("a child was asked")
	}
}

func TestErrorResponseIsNoFailure(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	parents["a"].respondWith(reply(http.StatusBadGateway, "", "origin down"))
	for range 2 {
		expect(t, child.fetch(child.request("a")), "origin down")
	}
}

func TestHungParentIsPassedOverUntilItAnswers(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, wary, "a", "b")
	child.assumeAlive("b")
	a, req := parents["a"], child.request("a")
	thaw, began := a.freeze(), time.Now()
	var all sync.WaitGroup
	for range 10 {
		all.Go(func() {
			if got := child.fetch(req); got != "b" {
				t.Errorf("got %q", got)
			}
		})
	}
	all.Wait()
	if pings, took := a.pings.Load(), time.Since(began); pings > 1+int32(took/child.timing.ping) {
		t.Errorf("10 requests did not share their pings: %d in %s", pings, took)
	}
	fills := a.fills.Load()
	expect(t, child.fetch(req), "b")
	if a.fills.Load() != fills {
		t.Error("the hung parent was asked again")
	}
	thaw()
	eventually(t, "a's return", func() bool { return child.fetch(req) == "a" })
}

func TestPassedOverParentIsTheLastResort(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	req := child.request("a")
	child.current().peers["a"].down.Store(true)
	expect(t, child.fetch(req), "b")
	parents["b"].kill()
	expect(t, child.fetch(req), "a")
}

func TestSlowOriginIsWaitedFor(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	a, req, release := parents["a"], child.request("a"), make(chan struct{})
	a.respondWith(func(conn net.Conn, req *http.Request) bool {
		<-release
		return reply(http.StatusOK, "", "late")(conn, req)
	})
	result := make(chan string)
	go func() { result <- child.fetch(req) }()
	eventually(t, "pings", func() bool { return a.pings.Load() >= 3 })

	impatient := *req
	impatient.ReceiveTimeout = 100 * time.Millisecond
	expect(t, child.fetch(&impatient), "receive-timeout")
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := child.Fetch(ctx, req); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("cancelled: %v", err)
	}
	close(release)
	expect(t, <-result, "late")
	if parents["b"].fills.Load() != 0 || !child.current().peers["a"].well() {
		t.Error("a slow origin counted against the parent")
	}
}

func TestDrainingParentFinishesItsExchanges(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{timing: func(pace *timing) { pace.silence = 200 * time.Millisecond }}, "a", "b")
	a, req, release := parents["a"], child.request("a"), make(chan struct{})
	a.respondWith(func(conn net.Conn, req *http.Request) bool {
		<-release
		return reply(http.StatusOK, "", "finished")(conn, req)
	})
	result, peer := make(chan string), child.current().peers["a"]
	go func() { result <- child.fetch(req) }()
	eventually(t, "the request", func() bool { return a.fills.Load() == 1 })
	a.cluster.SetServing(false)
	child.awaitServing(2)
	a.listener.Close()
	expect(t, child.fetch(req), "b")
	eventually(t, "a refused ping", func() bool {
		child.cluster.ControlClient().CloseIdleConnections()
		return peer.missed.Load() != nil
	})
	close(release)
	expect(t, <-result, "finished")
}

func TestFailureInMidBody(t *testing.T) {
	t.Parallel()
	for cause, fail := range map[string]func(*node){"closed-early": (*node).kill, "receive-timeout": func(n *node) { n.freeze() }} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			child, parents := cluster(t, wary, "a", "b")
			child.assumeAlive("b")
			withdraw := child.assumeAlive("a")
			parents["a"].respondWith(stall)
			req := child.request("a")
			resp, err := child.Fetch(t.Context(), req)
			if err != nil {
				t.Fatal(err)
			}
			withdraw()
			fail(parents["a"])
			expect(t, bodyOf(resp), cause)
			if child.Responds(t.Context(), resp.Source) || child.current().peers["a"].well() {
				t.Error("the parent still counts as well")
			}
			expect(t, child.fetch(req), "b")
		})
	}
}

func TestBodyCutByTheOriginLeavesTheParentItsKeys(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{timing: func(pace *timing) { pace.recheck = time.Hour }}, "a", "b")
	parents["a"].respondWith(func(conn net.Conn, _ *http.Request) bool {
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf")
		return false
	})
	expect(t, child.fetch(child.request("a")), "closed-early")
	if !child.Responds(t.Context(), "a") {
		t.Error("a does not answer")
	}
	eventually(t, "a's return", child.current().peers["a"].well)
}

func TestPostMovesOnOnlyIfUnsent(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	post := child.request("a")
	post.Method, post.Body, post.BodyLength = http.MethodPost, strings.NewReader("x"), 1
	parents["a"].respondWith(hangUp)
	expect(t, child.fetch(post), "closed-early")
	if parents["b"].fills.Load() != 0 {
		t.Error("the POST was sent twice")
	}
	eventually(t, "a's return", child.current().peers["a"].well)
	parents["a"].kill()
	post.Body = strings.NewReader("x")
	expect(t, child.fetch(post), "b")
}

func TestAnUploadThatAwaitsItsClientHasNoParentPassedOver(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{timing: func(pace *timing) { pace.silence = testTimeout }}, "a")
	body := &stalledBody{reading: make(chan struct{}), interrupted: make(chan struct{})}
	post := child.request("a")
	post.Method, post.Body, post.BodyLength = http.MethodPost, body, 1
	go func() {
		<-body.reading
		parents["a"].mu.Lock()
		defer parents["a"].mu.Unlock()
		for _, conn := range parents["a"].conns {
			conn.Close()
		}
	}()
	if _, err := child.Fetch(t.Context(), post); err == nil {
		t.Fatal("the upload succeeded")
	}
	if !child.current().peers["a"].well() || parents["a"].pings.Load() != 0 {
		t.Error("the parent was passed over")
	}
}

type stalledBody struct {
	reading, interrupted chan struct{}
	firstRead            sync.Once
}

func (b *stalledBody) Interrupt() { close(b.interrupted) }

func (b *stalledBody) Read([]byte) (int, error) {
	b.firstRead.Do(func() { close(b.reading) })
	<-b.interrupted
	return 0, net.ErrClosed
}

func TestOneRequestDoesNotTourTheCluster(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b", "c", "d", "e", "f")
	for _, parent := range parents {
		parent.respondWith(hangUp)
	}
	expect(t, child.fetch(child.request("a")), "no-parent")
	var fills int32
	for _, parent := range parents {
		fills += parent.fills.Load()
	}
	if fills != maxSends {
		t.Errorf("it was sent %d times", fills)
	}
}

func TestNewChildWaitsForItsFirstParent(t *testing.T) {
	t.Parallel()
	lonely := launch(t, "lonely", nil, setup{role: gossip.RoleChild})
	expect(t, lonely.fetch(lonely.request()), "no-parent")

	child := launch(t, "child", nil, setup{role: gossip.RoleChild, timing: func(pace *timing) { pace.start = 4 * testTimeout }})
	result := make(chan string)
	go func() { result <- child.fetch(child.request()) }()
	launch(t, "a", child, setup{})
	expect(t, <-result, "a")
}

type ledger struct{ confirmed atomic.Uint64 }

func (l *ledger) Unconfirmed(instance string) (string, uint64) {
	if l.confirmed.Load() == 7 {
		return "", 7
	}
	return "for " + instance, 7
}

func (l *ledger) Attachment(string, string) string  { return "" }
func (l *ledger) Supply(string)                     {}
func (l *ledger) Confirm(_ string, position uint64) { l.confirmed.Store(position) }

func TestSeenUntilCaughtUp(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{ledger: &ledger{}}, "a")
	echo := func(fields string) responder {
		return func(conn net.Conn, req *http.Request) bool {
			return reply(http.StatusOK, fields, strings.Join(req.Header.Values(peerproto.SeenField), ","))(conn, req)
		}
	}
	req, seen := child.request(), "for "+parents["a"].cluster.View().Self().Instance
	req.Header = header.List{{Name: peerproto.SeenField, Value: "a client's"}}
	parents["a"].respondWith(echo(""))
	expect(t, child.fetch(req), seen)
	parents["a"].respondWith(echo(peerproto.CaughtUpField + ": 1\r\n"))
	expect(t, child.fetch(req), seen)
	expect(t, child.fetch(req), "")
	expect(t, req.Header.Joined(peerproto.SeenField), "a client's")
}

func TestAChangeOfSecretsEndsTheReuseOfConnections(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a")
	parents["a"].respondWith(func(conn net.Conn, req *http.Request) bool {
		return reply(http.StatusOK, "", conn.RemoteAddr().String())(conn, req)
	})
	req := child.request("a")
	before := child.fetch(req)
	o := child.cluster.Options()
	reconfigure := func() {
		if err := child.cluster.Reconfigure(o); err != nil {
			t.Fatal(err)
		}
	}
	reconfigure()
	expect(t, child.fetch(req), before)

	o.OtherSecrets = []string{"the secret that comes next"}
	reconfigure()
	after := child.fetch(req)
	if after == before {
		t.Fatal("the connection outlived the secrets that it was made with")
	}
	expect(t, child.fetch(req), after)
}
