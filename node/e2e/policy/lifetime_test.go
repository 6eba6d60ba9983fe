package policy

import (
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestEachEntryOfThePriorityList(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for _, c := range []struct {
			target  string
			status  int
			fields  []string
			seconds float64
			result  string
		}{
			{"/hot/no-cache", 200, []string{"Cache-Control: no-cache"}, 5, hit},
			{"/hot/a?q", 200, []string{"Cache-Control: max-age=10"}, 70, hit},
			{"/hot/gone", 404, nil, 30, negativeHit},
			{"/aged", 200, []string{"Cache-Control: max-age=100", "Age: 60"}, 40, hit},
			{"/cdn", 200, []string{"Cache-Control: no-store", "CDN-Cache-Control: max-age=20"}, 20, hit},
			{"/plain", 200, nil, 1800, hit},
			{"/moved", 302, []string{"Location: /elsewhere"}, 300, hit},
			{"/broken", 503, nil, 30, negativeHit},
		} {
			s.serve(c.status, "x", c.fields...)
			s.Expect(c.target, miss, "x")
			s.lasts(c.target, c.seconds, c.result, "x")
			s.Expect(c.target, refMiss, "x")
		}
	}, "ttl: {custom: ['/hot/*, 70', '/hot/a, 1']}")
}

func TestATTLGrowsWithEach304AndStartsAgainWithANewBody(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		modified := s.date(-60)
		s.serve(200, "one", `ETag: "1"`, "Last-Modified: "+modified)
		s.Expect("/a", miss, "one")
		for _, seconds := range []float64{1800, 2160, 2592, 3000, 3000} {
			s.lasts("/a", seconds, hit, "one")
			s.Expect("/a", refreshHit, "one")
		}
		equal(t, "If-Modified-Since", s.origin.Last().Header.Get("If-Modified-Since"), modified)
		s.serve(200, "two", `ETag: "2"`)
		s.wait(3000)
		s.Expect("/a", refMiss, "two")
		s.lasts("/a", 1800, hit, "two")
		s.Expect("/a", refreshHit, "two")
	}, "ttl: {res2xx: {max: 3000}}")
}

func TestAChangedSettingAppliesAtTheNextExpiry(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", `ETag: "1"`)
		s.Expect("/a", miss, "x")
		s.reconfigure(rig.Site(s.origin.Addr, "ttl: {custom: ['/a, 10', '/zero, 0']}"))
		s.lasts("/a", 1800, hit, "x")
		s.Expect("/a", refreshHit, "x")
		s.lasts("/a", 10, hit, "x")
		s.Expect("/a", refreshHit, "x")

		s.Expect("/zero", miss, "x")
		s.Expect("/zero", refreshHit, "x")
		s.asked("/zero", 2)
	})
}

func TestNoCacheMaxAgeIsForClientsOnly(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", "Cache-Control: no-cache")
		for _, result := range []string{miss, hit} {
			equal(t, "Cache-Control", s.Expect("/a", result, "x").Header.Get("Cache-Control"), "max-age=60")
		}
		s.wait(5)
		s.Expect("/a", refMiss, "x")
		equal(t, "a personal page", s.Get("/mine", "Cookie: a=1").Header.Get("Cache-Control"), "no-cache")

		s.serve(200, "x", "Cache-Control: private")
		s.Expect("/private", miss, "x")
		equal(t, "Cache-Control", s.Expect("/private", hit, "x").Header.Get("Cache-Control"), "private, max-age=60")
	}, "ttl: {nocache: {max_age: 60}, cache_private: on}")
}

func TestA304UpdatesTheStoredFields(t *testing.T) {
	underBothPolicies(t, func(t *testing.T, s *site) {
		s.serve(200, "x", `ETag: "1"`, "Cache-Control: max-age=10", "X-Old: kept", "X-Both: old")
		s.Get("/a")
		s.wait(10)
		s.serve(200, "x", `ETag: "1"`, "Cache-Control: max-age=50", "X-Both: new", "Set-Cookie: mine=1")
		says(t, s.Expect("/a", refreshHit, "x"), "Set-Cookie", "mine=1")
		r := s.Expect("/a", hit, "x")
		equal(t, "fields", r.Header.Get("X-Old")+r.Header.Get("X-Both")+r.Header.Get("Set-Cookie"), "keptnew")
		s.lasts("/a", 50, hit, "x")

		s.serve(200, "x", `ETag: "1"`, "Cache-Control: private")
		s.Expect("/a", refreshHit, "x")
		for _, n := range s.nodes() {
			equal(t, "copies on "+n.Name, len(n.Stored("/a")), 0)
		}
	})
}

func TestA304AboutAnotherVersionRenewsNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for target, validators := range map[string][2]string{
			"/etag":        {`ETag: "1"`, `ETag: "2"`},
			"/rolled-back": {"Last-Modified: " + s.date(-100), "Last-Modified: " + s.date(-900)},
		} {
			s.serve(200, "one", validators[0])
			s.Get(target)
			s.handle(func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("If-None-Match")+r.Header.Get("If-Modified-Since") != "" {
					respond(w, r, 304, "", validators[1])
					return
				}
				respond(w, r, 200, "two", validators[1])
			})
			s.wait(1800)
			s.Expect(target, refMiss, "two")
		}
	})
}

func TestRequestDirectivesUnderRFC9111(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", `ETag: "1"`, "Cache-Control: max-age=10")
		equal(t, "status", s.Get("/a", "Cache-Control: only-if-cached").Status, 504)
		says(t, s.Get("/a", "Cache-Control: no-store"), "Cache-Status", "detail=request-no-store")
		s.Expect("/a", miss, "x")
		s.Expect("/a", hit, "x", "Cache-Control: only-if-cached")
		for i, directive := range []string{"no-cache", "max-age=2", "min-fresh=8"} {
			s.wait(3)
			says(t, s.Expect("/a", refreshHit, "x", "Cache-Control: "+directive), "Cache-Status", "fwd=request")
			s.asked("/a", 3+i)
		}
		s.wait(15)
		s.Expect("/a", hit, "x", "Cache-Control: max-stale=10")
		s.Expect("/a", refreshHit, "x")

		s.serve(200, "x", "Last-Modified: "+s.date(-1000))
		s.Get("/heuristic")
		s.lasts("/heuristic", 100, hit, "x")
		s.Expect("/heuristic", refMiss, "x")
	}, strict)
}

func TestLifetimesDoNotAddUpAcrossTiers(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ setting, field string }{
		"max-age": {"ttl: {}", "Cache-Control: max-age=10"},
		"rfc9111": {strict, "Cache-Control: max-age=10"},
		"res2xx":  {"ttl: {res2xx: {ttl: 10}}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, true, c.setting)
			s.serve(200, "one", c.field)
			s.parent.Expect("/a", miss, "one")
			s.wait(8)
			equal(t, "Age", s.Expect("/a", miss, "one").Header.Get("Age"), "8")
			s.serve(200, "two", c.field)
			s.lasts("/a", 2, hit, "one")
			s.Expect("/a", refMiss, "two")
		})
	}
}

// A parent that holds no cached entry passes its child's conditions on, and learns no lifetime from a bare 304.
func TestARelayed304GivesAChildNoLifetime(t *testing.T) {
	t.Parallel()
	s := newSite(t, true)
	s.serve(200, "one", `ETag: "1"`, "Cache-Control: max-age=10")
	s.Get("/a")
	s.wait(10)
	s.serve(200, "other", "Cache-Control: no-store")
	s.parent.Get("/a")
	s.serve(200, "one", `ETag: "1"`)
	s.Expect("/a", refreshHit, "one")
	s.serve(200, "two", `ETag: "2"`, "Cache-Control: max-age=10")
	s.wait(10)
	equal(t, "body", s.Get("/a").Body, "two")
}

func TestANewBodyUnderTheOldValidatorReachesEveryClient(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for target, validator := range map[string][2]string{"/dated": {"Last-Modified", s.date(-60)}, "/tagged": {"ETag", `"1"`}} {
			version := func(name string) {
				s.handle(func(w http.ResponseWriter, r *http.Request) {
					w.Header().Set(validator[0], validator[1])
					sendNow(w, name+r.Header.Get("Cookie"))
				})
			}
			version("one")
			s.Get(target)
			s.wait(1800)
			s.Expect(target, refMiss, "oneid=1", "Cookie: id=1")
			version("two")
			s.nodes()[0].Expect(target, refMiss, "two")
			equal(t, "body", s.Get(target).Body, "two")
		}
	})
}
