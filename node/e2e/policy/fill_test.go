package policy

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

const longOriginTimeout = "origin: {receive_timeout: 60}"

// begin reads the first bytes of a response. The function that it returns reads the rest.
func (s *site) begin(target string) (finish func() rig.Reply, leave func()) {
	response, err := s.Open(http.MethodGet, target, nil) //nolint:bodyclose // finish or leave closes it
	if err != nil {
		return func() rig.Reply { return rig.Reply{Err: err} }, func() {}
	}
	first := make([]byte, 10)
	n, err := io.ReadFull(response.Body, first)
	return func() rig.Reply {
		r := rig.Read(response, nil)
		r.Body, r.Err = string(first[:n])+r.Body, errors.Join(err, r.Err)
		return r
	}, func() { response.Body.Close() }
}

// inHalves has the origin send half a body, and at the gate the rest, or else hang up.
func (s *site) inHalves(body string, sized, completes bool, fields ...string) gate {
	rest := newGate(s.t)
	s.handle(func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(fields); i += 2 {
			w.Header().Set(fields[i], fields[i+1])
		}
		if sized {
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		}
		sendNow(w, body[:len(body)/2])
		if rest.pass(); !completes {
			panic(http.ErrAbortHandler)
		}
		sendNow(w, body[len(body)/2:])
	})
	return rest
}

// eachShape runs for bodies that are stored inline and in chunks, with and without Content-Length.
func eachShape(large int, run func(target, body string, sized bool)) {
	for _, size := range []int{1000, large} {
		for _, sized := range []bool{true, false} {
			target := "/" + strconv.Itoa(size) + "-" + strconv.FormatBool(sized)
			run(target, rig.Text(target, size), sized)
		}
	}
}

func isWhole(t *testing.T, r rig.Reply, body string) {
	t.Helper()
	if r.Err != nil || r.Body != body {
		t.Fatalf("got %d of %d bytes, %v (%s)", len(r.Body), len(body), r.Err, r.Header.Get("Cache-Status"))
	}
}

func TestABodyThatEndsEarlyFailsAndIsNotStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		eachShape(2_500_000, func(target, body string, sized bool) {
			for _, policy := range []string{"public", "no-store"} {
				if policy == "no-store" && len(body) > 1000 {
					continue // a relayed body takes one path at every size
				}
				target := target + policy
				cut := s.inHalves(body, sized, false, "ETag", `"1"`, "Cache-Control", policy)
				leader, _ := s.begin(target)
				waiter, _ := s.begin(target)
				cut.open()
				for _, r := range []rig.Reply{leader(), waiter()} {
					if r.Err == nil {
						t.Fatalf("%s: %d bytes passed for the whole body", target, len(r.Body))
					}
				}
				s.serve(200, "whole")
				s.Expect(target, miss, "whole")
			}
		})
	}, longOriginTimeout)
}

func TestAFillOutlivesItsFirstClient(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		eachShape(2_500_000, func(target, body string, sized bool) {
			rest := s.inHalves(body, sized, true)
			_, leave := s.begin(target)
			leave()
			_, leaveStalled := s.begin(target)
			defer leaveStalled()
			waiter, _ := s.begin(target)
			rest.open()
			isWhole(t, waiter(), body)
			s.Expect(target, hit, body)
			s.asked(target, 1)
		})
	}, longOriginTimeout)
}

func TestFiftyClientsStreamOneFetch(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		eachShape(200_000, func(target, body string, sized bool) {
			rest := s.inHalves(body, sized, true)
			var begun sync.WaitGroup
			begun.Add(50)
			done := together(50, func(int) rig.Reply {
				finish, _ := s.begin(target)
				begun.Done()
				return finish()
			})
			begun.Wait()
			rest.open()
			for _, r := range done() {
				isWhole(t, r, body)
			}
			s.asked(target, 1)
		})
	}, longOriginTimeout)
}

// allAtOnce passes only if fifty requests are at the origin together, none behind another.
// With a scout, they first wait for one request to show what the URL is like.
func (s *site) allAtOnce(target string, scouts int, fields ...string) {
	const clients = 50
	var arrived atomic.Int64
	scouted, all := newGate(s.t), newGate(s.t)
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		if arrived.Add(1) <= int64(scouts) {
			scouted.pass()
		} else {
			all.pass()
		}
		respond(w, r, 200, r.Header.Get("X-Client"), fields...)
	})
	done := together(clients, func(i int) rig.Reply { return s.Try(http.MethodGet, target, "", "X-Client: "+strconv.Itoa(i)) })
	if scouts > 0 {
		s.awaitWaiters(clients - scouts)
		scouted.open()
	}
	rig.Eventually(s.t, "all are at the origin", func() bool { return arrived.Load() == clients })
	all.open()
	for i, r := range done() {
		isWhole(s.t, r, strconv.Itoa(i))
	}
	s.awaitWaiters(0)
}

func TestUncacheableRequestsDoNotQueue(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.allAtOnce("/a", 1, "Cache-Control: no-store")
		s.allAtOnce("/a", 0, "Cache-Control: no-store")
	}, longOriginTimeout)
}

func TestSingleUseAnswersDoNotQueueUnderRFC9111(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.allAtOnce("/a", 1, "Cache-Control: max-age=0")
		s.allAtOnce("/a", 0, "Cache-Control: max-age=0")
	}, strict, longOriginTimeout)
}

func TestWaitersShareAFailure(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"ttl: {}", strict} {
		s := newSite(t, false, policy, "origin: {receive_timeout: 60, reuse_timeout: 0}")
		failure := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) { failure.pass(); hangUp(w, r) })
		done := together(10, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "") })
		s.awaitWaiters(9)
		failure.open()
		for _, r := range done() {
			equal(t, "status", r.Status, 500)
		}
		s.asked("/a", 1)
	}
}

func TestAnAnswerOvertakenByAPurgeSaysThatItWasNotStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		slow := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) { slow.pass(); respond(w, r, 200, "") })
		done := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "") })
		s.awaitAsked("/a", 1)
		s.Invalidate("purge?url=shop.test/a")
		slow.open()
		says(t, done()[0], "Cache-Status", s.Name+"; fwd=uri-miss; fwd-status=200; ttl=1800; detail=not-written")
	}, longOriginTimeout)
}
