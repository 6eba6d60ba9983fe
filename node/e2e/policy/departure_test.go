package policy

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

func (s *site) send(method, target, rest string) *rig.Wire {
	return rig.Dial(s.t, s.Addr, nil).Send(method + " " + target + " HTTP/1.1\r\nHost: shop.test\r\n" + rest)
}

func reset(w *rig.Wire) {
	_ = w.Conn.(*net.TCPConn).SetLinger(0)
	w.Close()
}

// holdUntilGone has the origin send so much and no more, and counts the requests that it is still holding.
func (s *site) holdUntilGone(begin http.HandlerFunc) *atomic.Int64 {
	held := new(atomic.Int64)
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		held.Add(1)
		defer held.Add(-1)
		begin(w, r)
		<-r.Context().Done()
	})
	return held
}

func awaitCount(t *testing.T, what string, count *atomic.Int64, want int64) {
	t.Helper()
	rig.Eventually(t, what, func() bool { return count.Load() == want })
}

func (s *site) awaitNoClients() {
	s.t.Helper()
	rig.Eventually(s.t, "the clients' slots are free", func() bool { return s.Metric("tiercache_client_connections") == 0 })
}

// The timeouts outlast the test, so only a departure can end a request.
const endlessTimeouts = "origin: {receive_timeout: 1h}"

func TestWhatWasUpstreamForOneClientEndsWithIt(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		held := s.holdUntilGone(func(w http.ResponseWriter, r *http.Request) {
			if i, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
				setFields(w, streamFields[i])
				sendNow(w, "first\n")
			} else if r.URL.Path == "/private" {
				w.Header().Set("Cache-Control", "private")
				sendNow(w, "first\n")
			}
		})
		clients := []*rig.Wire{
			s.send("POST", "/post", "Content-Length: 1\r\n\r\nx"), s.send("GET", "/poll", "Authorization: a\r\n\r\n"),
			s.send("GET", "/session", "Cookie: id=1\r\n\r\n"), s.send("GET", "/private", "\r\n"),
		}
		for i := range streamFields {
			clients = append(clients, s.send("GET", "/"+strconv.Itoa(i), "\r\n"))
		}
		awaitCount(t, "the origin has every request", held, int64(len(clients)))
		for _, client := range clients {
			reset(client)
		}
		awaitCount(t, "the origin has none", held, 0)
		s.awaitNoClients()

		s.serve(200, "fine")
		s.Expect("/session", miss, "fine", "Cookie: id=1")
		for _, n := range s.nodes() {
			equal(t, "errors", n.Metric(`tiercache_requests_total{result="TCP_ERROR",vhost="shop.test"}`), 0)
		}
	}, endlessTimeouts)
}

func TestACancelledStreamEndsUpstream(t *testing.T) {
	t.Parallel()
	certificate, address := rig.NewCertificate(t, rig.Host), rig.FreeAddresses(t, rig.NewIP(), 1)[0]
	s := newSite(t, true)
	held := s.holdUntilGone(func(http.ResponseWriter, *http.Request) {})
	s.Stop()
	s.WriteConfig(rig.Site(s.origin.Addr, endlessTimeouts) + "tls: {listen: ['" + address + "'], certificates: [{cert: " + certificate.Cert + ", key: " + certificate.Key + "}]}")
	s.Start()
	transport := &http.Transport{TLSClientConfig: certificate.Trust(rig.Host, "h2"), ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	ctx, cancel := context.WithCancel(t.Context())
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+address+"/a", strings.NewReader("x"))
	request.Host = rig.Host
	done := together(1, func(int) rig.Reply { return rig.Read(transport.RoundTrip(request)) }) //nolint:bodyclose // Read closes it
	awaitCount(t, "the origin has the request", held, 1)
	cancel()
	done()
	awaitCount(t, "the origin has none", held, 0)

	secure := rig.Dial(t, address, certificate.Trust(rig.Host, "http/1.1")).Send("DELETE /a HTTP/1.1\r\nHost: shop.test\r\n\r\n")
	awaitCount(t, "the origin has the request", held, 1)
	reset(&rig.Wire{Conn: secure.Conn.(*tls.Conn).NetConn()})
	awaitCount(t, "the origin has none", held, 0)
}

func TestAHalfCloseIsNoDepartureAndAFillGoesOn(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		slow := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			slow.pass()
			respond(w, r, 200, "done", tenSeconds)
		})
		patient := s.send("POST", "/post", "Content-Length: 1\r\n\r\nx")
		patient.CloseWrite()
		s.awaitAsked("/post", 1)
		leader := s.send("GET", "/page", "\r\n")
		s.awaitAsked("/page", 1)
		waiter := s.send("GET", "/page", "\r\n")
		s.awaitWaiters(1)
		reset(leader)
		reset(waiter)
		s.awaitWaiters(0)
		rig.Eventually(t, "one slot is taken", func() bool { return s.Metric("tiercache_client_connections") == 1 })

		slow.open()
		equal(t, "after a half-close", patient.Expect(200).Body, "done")
		rig.Eventually(t, "the page is stored", func() bool { return len(s.Stored("/page")) == 1 })
		s.asked("/page", 1)
	}, endlessTimeouts)
}

func TestAnAbandonedWriteStillInvalidates(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		held := s.holdUntilGone(func(http.ResponseWriter, *http.Request) {})
		writer := s.send("DELETE", "/a", "\r\n")
		awaitCount(t, "the origin has the request", held, 1)
		reset(writer)
		awaitCount(t, "the origin has none", held, 0)
		s.serve(200, "new", tenSeconds)
		rig.Eventually(t, "the old body is gone", func() bool { return s.Get("/a").Body == "new" })
	})
}

func TestAFailureThatOneRequestCausedIsItsOwn(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		first := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("X-Odd") != "" {
				first.pass()
				panic(http.ErrAbortHandler)
			}
			respond(w, r, 200, "fine")
		})
		odd := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "X-Odd: 1") })
		s.awaitAsked("/a", 1)
		waiter := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "") })
		s.awaitWaiters(1)
		first.open()
		equal(t, "results", odd()[0].Result()+" "+waiter()[0].Body, failed+" fine")

		equal(t, "result", s.Get("/b", "X-Odd: 1").Result(), failed)
		equal(t, "the same again", s.Get("/b", "X-Odd: 1").Result(), negativeHit)
		s.Expect("/b", miss, "fine")
	}, "origin: {exclusion: 0}")
}

func TestAFillForCredentialsEndsWithItsLastClient(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		held := s.holdUntilGone(func(http.ResponseWriter, *http.Request) {})
		for _, leaderFirst := range []bool{true, false} {
			leader := s.send("GET", "/poll", "Cookie: id=1\r\n\r\n")
			awaitCount(t, "the origin has the request", held, 1)
			waiter := s.send("GET", "/poll", "Cookie: id=2\r\n\r\n")
			s.awaitWaiters(1)
			first, last := waiter, leader
			if leaderFirst {
				first, last = leader, waiter
			}
			reset(first)
			rig.Eventually(t, "one slot is taken", func() bool { return s.Metric("tiercache_client_connections") == 1 })
			equal(t, "requests held for the other", held.Load(), 1)
			reset(last)
			awaitCount(t, "the origin has none", held, 0)
			s.awaitNoClients()
		}
	}, endlessTimeouts)
}

func TestAnAnonymousPollEndsWithItsClientOnceItsURLIsKnown(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "news", "Cache-Control: no-store")
		s.Get("/poll")
		held := s.holdUntilGone(func(http.ResponseWriter, *http.Request) {})
		client := s.send("GET", "/poll", "\r\n")
		awaitCount(t, "the origin has the request", held, 1)
		reset(client)
		awaitCount(t, "the origin has none", held, 0)
	}, endlessTimeouts)
}
