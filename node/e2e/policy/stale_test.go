package policy

import (
	"net/http"
	"strconv"
	"testing"

	"tiercache/node/e2e/rig"
)

const tenSeconds = "Cache-Control: max-age=10"

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func TestAnOutageExtendsACopyAndIsRememberedWithoutOne(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "one", tenSeconds)
		s.Get("/a")
		s.wait(10)
		s.origin.Stop()
		s.Expect("/a", refFailHit, "one")
		page := s.Get("/b")
		equal(t, "status", page.Status, 502)
		s.origin.Start()
		s.serve(200, "two", tenSeconds)
		s.lasts("/a", 3, refFailHit, "one")
		s.wait(-0.5)
		s.Expect("/b", negativeHit, page.Body)
		s.wait(0.5)
		s.Expect("/a", refMiss, "two")
		s.Expect("/b", miss, "two")

		s.wait(10)
		s.handle(hangUp)
		s.Expect("/a", refFailHit, "two")
		s.serve(200, "three")
		s.lasts("/a", 7, refFailHit, "two")
		s.Expect("/a", refMiss, "three")
	}, "ttl: {receive_timeout: 7}", "error_status: gateway", "origin: {exclusion: 0}")
}

func TestASilentOriginIsLeftAlone(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		never := newGate(t)
		s.handle(func(http.ResponseWriter, *http.Request) { never.pass() })
		page := s.Get("/a")
		equal(t, "status", page.Status, 504)
		says(t, page, "Cache-Status", "detail=receive-timeout")
		s.awaitAsked("/a", 1)
		s.lasts("/a", 3, negativeHit, page.Body)
		s.Expect("/a", failed, page.Body)
	}, "error_status: gateway", "origin: {receive_timeout: 200ms}")
}

func TestExtensionByErrors(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		revalidateInto := func(target string, status int) {
			s.serve(200, "good", tenSeconds)
			s.Get(target)
			s.wait(10)
			s.serve(status, "bad")
		}
		check := func(keeps, replaces int, seconds float64) {
			target := "/kept-by-" + strconv.Itoa(keeps)
			revalidateInto(target, keeps)
			s.Expect(target, imsHit, "good")
			s.lasts(target, seconds, imsHit, "good")
			s.serve(200, "new")
			s.Expect(target, refMiss, "new")

			target = "/replaced-by-" + strconv.Itoa(replaces)
			revalidateInto(target, replaces)
			s.Expect(target, refMiss, "bad")
			s.Expect(target, negativeHit, "bad")
		}
		check(503, 404, 30)
		s.reconfigure(rig.Site(s.origin.Addr, "ttl: {extension_by_4xx: on, extension_by_5xx: off, res4xx: 12}"))
		check(404, 503, 12)
	})
}

func TestAParentsStaleCopyDoesNotBecomeFreshAtTheChild(t *testing.T) {
	t.Parallel()
	s := newSite(t, true)
	s.serve(200, "old", tenSeconds)
	s.parent.Get("/a")
	s.wait(20)
	s.serve(503, "bad")
	s.parent.Expect("/a", imsHit, "old")
	s.wait(25)
	equal(t, "Age", s.Expect("/a", miss, "old").Header.Get("Age"), "45")
	says(t, s.Get("/a"), "Cache-Status", "hit; ttl=-")
	s.serve(200, "new", tenSeconds)
	s.lasts("/a", 5, imsHit, "old")
	s.Expect("/a", refMiss, "new")
}

func (s *site) servesStaleWhileRefreshing(fields ...string) {
	s.serve(200, "old", fields...)
	s.Get("/a")
	s.wait(12)
	slow := newGate(s.t)
	s.handle(func(w http.ResponseWriter, r *http.Request) { slow.pass(); respond(w, r, 200, "newer", fields...) })
	for range 5 {
		says(s.t, s.Expect("/a", hit, "old"), "Cache-Status", "ttl=-")
	}
	s.awaitAsked("/a", 2)
	slow.open()
	rig.Eventually(s.t, "the one refresh has brought the new copy", func() bool {
		stored := s.Stored("/a")
		return len(stored) == 1 && stored[0].Size == int64(len("newer"))
	})
	s.Expect("/a", hit, "newer")
	s.asked("/a", 2)
}

func TestStaleWhileRevalidate(t *testing.T) {
	underBothPolicies(t, func(_ *testing.T, s *site) {
		s.servesStaleWhileRefreshing("Cache-Control: max-age=10, stale-while-revalidate=5")
		s.wait(15)
		s.serve(200, "newest")
		s.Expect("/a", refMiss, "newest")
	})
}

func TestAnOverloadedOriginDoesNotCostTheStaleEntry(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", "Cache-Control: max-age=10, stale-while-revalidate=600, stale-if-error=600")
		s.Expect("/a", miss, "old")
		s.wait(11)
		s.serve(429, "slow down")
		rig.Eventually(t, "several refreshes have been refused", func() bool {
			equal(t, "body", s.Get("/a").Body, "old")
			return s.origin.Count("/a") > 3
		})
	}, standard)
}

func TestAClockThatIsSetBackLengthensNoLifetime(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		for _, target := range []string{"/small", "/large"} {
			padding := map[string]string{"/large": rig.Text("padding", 200_000)}[target]
			s.serve(200, "old"+padding, tenSeconds)
			s.Expect(target, miss, "old"+padding)
			rig.Eventually(s.t, "it is stored", func() bool { return len(s.Stored(target)) > 0 && s.Stored(target)[0].State == "Cached" })
			s.wait(-9 * 3600)
			s.serve(200, "new"+padding, tenSeconds)
			s.Expect(target, refMiss, "new"+padding)
			s.Expect(target, hit, "new"+padding)
		}
	})
}

func TestRefreshExpiredOff(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.servesStaleWhileRefreshing(tenSeconds)
		s.wait(10)
		s.serve(200, "secret", "Cache-Control: private")
		rig.Eventually(s.t, "the old copy is given up", func() bool { return s.Get("/a").Result() == miss })
	}, "ttl: {refresh_expired: off}")
}

func TestWhatRFC9111AllowsToBeServedStale(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for directives, want := range map[string][2]int{ // when the origin says 503, and when it says nothing
			"":                                   {503, 200},
			"stale-if-error=60":                  {200, 200},
			"stale-if-error=5":                   {503, 504},
			"stale-if-error=60, must-revalidate": {503, 504},
			"proxy-revalidate":                   {503, 504},
			"s-maxage=10":                        {503, 504},
		} {
			target := "/" + strconv.Itoa(s.origin.Total())
			s.serve(200, "old", tenSeconds+", "+directives)
			s.Get(target)
			s.wait(20)
			s.serve(503, "bad")
			equal(t, directives+", after a 503", s.Get(target).Status, want[0])
			s.handle(hangUp)
			equal(t, directives+", in an outage", s.Get(target).Status, want[1])
			s.serve(200, "new")
			s.Expect(target, refMiss, "new")
		}
	}, strict, "origin: {exclusion: 0}")
}

func TestABusyOriginIsSparedRevalidations(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/expired")
		s.Get("/purged")
		s.wait(10)
		s.Invalidate("purge?url=shop.test/purged")
		slow := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				slow.pass()
			}
			respond(w, r, 200, "new")
		})
		done := together(3, func(i int) rig.Reply { return s.Try(http.MethodGet, "/slow?"+strconv.Itoa(i), "") })
		rig.Eventually(t, "the origin is busy", func() bool { return s.origin.Total() == 5 })
		s.Expect("/expired", hit, "old")
		says(t, s.Get("/expired"), "Cache-Status", "detail=origin-busy")
		s.Expect("/first", miss, "new")
		s.Expect("/purged", refMiss, "new")
		slow.open()
		done()
		s.lasts("/expired", 3, hit, "old")
		s.Expect("/expired", refMiss, "new")
	}, "origin: {busy_session_count: 2, receive_timeout: 60}")
}

func TestARequestThatStoresNothingLeavesAStaleCopyAlone(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.serve(200, "old", tenSeconds+", stale-while-revalidate=60")
		s.Get("/a")
		s.wait(10)
		for range 20 {
			s.Expect("/a", hit, "old", "Cache-Control: no-store")
			s.Expect("/a", hit, "old", "Cache-Control: only-if-cached")
		}
		s.asked("/a", 1)
	}, strict)
}

func TestExpiredCopiesAreServedWhileEveryOriginIsExcluded(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		s.origin.Stop()
		s.Get("/b")
		s.origin.Start()
		s.serve(200, "new")
		says(t, s.Get("/c"), "Cache-Status", "detail=origins-excluded")
		for range 3 {
			s.wait(3600)
			s.Expect("/a", refFailHit, "old")
		}
		s.nodes()[0].Admin("/command/resetorigin")
		s.wait(3)
		s.Expect("/a", refMiss, "new")
	}, "origin: {exclusion: 1, recovery: {count: 0}}")
}

func TestEveryTierSaysThatAPurgedCopyStandsIn(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		s.Invalidate("purge?url=shop.test/a")
		s.origin.Stop()
		s.Expect("/a", refFailHit, "old")
		s.Expect("/a", refFailHit, "old")
		for _, method := range []string{http.MethodGet, http.MethodPut} {
			page := s.Try(method, "/b", "")
			for _, n := range s.nodes() {
				says(t, page, "Cache-Status", n.Name+"; fwd=")
			}
		}
	})
}

func TestAnExtensionByAParentsStoredErrorDoesNotAddUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, true)
	s.serve(200, "old", tenSeconds)
	s.Get("/a")
	s.wait(10)
	s.parent.Try(http.MethodPut, "/a", "") // now the child alone has a cached entry to extend
	s.serve(503, "bad")
	s.parent.Expect("/a", refMiss, "bad")
	s.wait(25)
	s.Expect("/a", imsHit, "old")
	s.serve(200, "new")
	s.lasts("/a", 5, imsHit, "old")
	s.Expect("/a", refMiss, "new")
}

func TestOneRequestsLeaveToServeStaleIsNotAnothers(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", tenSeconds)
		s.Get("/a")
		s.Get("/purged")
		s.wait(10)
		slow := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) { slow.pass(); respond(w, r, 503, "bad") })
		lenient := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "Cache-Control: stale-if-error=60") })
		s.awaitAsked("/a", 2)
		plain := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "") })
		s.awaitWaiters(1)
		slow.open()
		equal(t, "with stale-if-error", lenient()[0].Status, 200)
		equal(t, "without", plain()[0].Status, 503)

		s.Invalidate("purge?url=shop.test/purged")
		s.origin.Stop()
		s.Expect("/purged", refFailHit, "old")
		equal(t, "with no-cache", s.Get("/purged", "Cache-Control: no-cache").Status, 504)
	}, strict, longOriginTimeout)
}
