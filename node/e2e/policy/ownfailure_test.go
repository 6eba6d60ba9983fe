package policy

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

const neverExcluded = "origin: {exclusion: 0}"

func isOdd(r *http.Request) bool {
	return strings.Contains(r.Header.Get("Cookie")+r.Header.Get("Authorization")+r.Header.Get("X-Odd"), "boom")
}

// failOdd has the origin serve "new" to all but odd requests.
func (s *site) failOdd(fail http.HandlerFunc) {
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		if isOdd(r) {
			fail(w, r)
			return
		}
		respond(w, r, 200, "new", tenSeconds)
	})
}

func staySilent(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func (s *site) getAside(target string, fields ...string) func() []rig.Reply {
	return together(1, func(int) rig.Reply { return s.Try(http.MethodGet, target, "", fields...) })
}

// outdate stores "old" and has it purged, or else expire.
func (s *site) outdate(target string, purged bool) {
	s.serve(200, "old", tenSeconds)
	s.Get(target)
	if purged {
		s.Invalidate("purge?url=" + rig.Host + target)
	} else {
		s.wait(10)
	}
}

func TestOneRequestsHangUpGivesNobodyElseAnOldCopy(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		for i, odd := range []string{"Cookie: s=boom", "Authorization: boom", "X-Odd: boom"} {
			for _, purged := range []bool{true, false} {
				target := fmt.Sprintf("/%d%t", i, purged)
				s.outdate(target, purged)
				s.failOdd(hangUp)
				s.Expect(target, refFailHit, "old", odd)
				s.Expect(target, refFailHit, "old", odd+"2")
				s.Expect(target, refMiss, "new")

				s.outdate(target+"/waited", purged)
				first := newGate(t)
				s.failOdd(func(w http.ResponseWriter, r *http.Request) { first.pass(); hangUp(w, r) })
				leader := s.getAside(target+"/waited", odd)
				s.awaitAsked(target+"/waited", 2)
				waiter := s.getAside(target + "/waited")
				s.awaitWaiters(1)
				first.open()
				equal(t, odd, leader()[0].Body+" "+waiter()[0].Body, "old new")
			}
		}
	}, neverExcluded)
}

func TestAnErrorForOneUserGivesNoWaiterAnOldCopy(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.outdate("/a", false)
		first := newGate(t)
		s.failOdd(func(w http.ResponseWriter, r *http.Request) { first.pass(); respond(w, r, 500, "bad") })
		leader := s.getAside("/a", "Cookie: s=boom")
		s.awaitAsked("/a", 2)
		waiter := s.getAside("/a")
		s.awaitWaiters(1)
		first.open()
		equal(t, "bodies", leader()[0].Body+" "+waiter()[0].Body, "old new")
	})
}

func TestWaitersTurnedAwayByAFailureDoNotQueueAgain(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		first, rest, held := newGate(t), newGate(t), new(atomic.Int64)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if isOdd(r) {
				first.pass()
				hangUp(w, r)
			}
			held.Add(1)
			rest.pass()
		})
		leader := s.getAside("/a", "Cookie: s=boom")
		s.awaitAsked("/a", 1)
		waiters := together(3, func(i int) rig.Reply { return s.Try(http.MethodGet, "/a", "", fmt.Sprint("Cookie: s=", i)) })
		s.awaitWaiters(3)
		first.open()
		leader()
		awaitCount(t, "all three are at the origin", held, 3)
		rest.open()
		waiters()
	}, endlessTimeouts)
}

const shortTimeout = "origin: {exclusion: 0, receive_timeout: 1}"

func TestOneRequestsTimeoutIsItsOwn(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.failOdd(staySilent)
		leader := s.getAside("/waited", "X-Odd: boom")
		s.awaitAsked("/waited", 1)
		equal(t, "the waiter's", s.Get("/waited").Body, "new")
		equal(t, "the leader's", leader()[0].Result(), failed)

		equal(t, "result", s.Get("/a", "X-Odd: boom").Result(), failed)
		s.Expect("/a", miss, "new")
	}, shortTimeout)
}

func TestASecondUnlikeTimeoutIsEverybodys(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.outdate("/expired", false)
		s.outdate("/purged", true)
		s.failOdd(staySilent)
		crowd := func(target string, count int) func() []rig.Reply {
			return together(count, func(i int) rig.Reply { return s.Try(http.MethodGet, target, "", fmt.Sprint("X-Odd: boom", i)) })
		}
		absent, expired, purged := crowd("/absent", 5), crowd("/expired", 5), crowd("/purged", 2)
		for _, r := range absent() {
			says(t, r, "Cache-Status", "detail=receive-timeout")
		}
		for _, r := range append(expired(), purged()...) {
			equal(t, "body", r.Body, "old")
		}
		equal(t, "result", s.Get("/absent").Result(), negativeHit)
		s.asked("/absent", 2)
		s.Expect("/expired", refFailHit, "old")
		s.asked("/expired", 3)
		s.Expect("/purged", refMiss, "new")
	}, shortTimeout)
}
