package policy

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestASignedRequestIsSentAsItCame(t *testing.T) {
	for name, origin := range map[string]string{"whole": "origin: {}", "parts": "origin: {part_size: 1}", "ranged": "origin: {full_range_init: on}"} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, s *site) {
				s.handle(func(w http.ResponseWriter, r *http.Request) {
					if r.Header.Get("Authorization") != r.Method+r.Header.Get("Range") {
						respond(w, r, 403, "")
						return
					}
					http.ServeContent(w, r, "", s.clock.Now(), strings.NewReader("0123456789"))
				})
				equal(t, "HEAD", s.Try(http.MethodHead, "/head", "", "Authorization: HEAD").Status, 200)
				s.Expect("/range", miss, "12", "Authorization: GETbytes=1-2", "Range: bytes=1-2")
				s.Expect("/whole", miss, "0123456789", "Authorization: GET")
				equal(t, "requests at the origin", s.origin.Total(), 3)
			}, origin)
		})
	}
}

func TestAURLThatIsSignedForHEADWorks(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Method != http.MethodHead {
				w.WriteHeader(http.StatusForbidden)
			}
		})
		equal(t, "status", s.Try(http.MethodHead, "/a?signature=1", "").Status, 200)
	})
}

func TestAGETKeepsItsBodyUnlessTheResponseIsShared(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		search := func(fields ...string) {
			s.handle(func(w http.ResponseWriter, r *http.Request) {
				query, _ := io.ReadAll(r.Body)
				respond(w, r, 200, "found "+string(query), fields...)
			})
		}
		search(tenSeconds)
		s.Get("/public")
		r := s.Try(http.MethodGet, "/public", "cats", "Authorization: a")
		equal(t, "with credentials", r.Result()+" "+r.Body, bypassed+" found cats")
		s.Try(http.MethodGet, "/first", "poison")
		equal(t, "after a body", s.Get("/first").Body, "found ")

		search("Cache-Control: no-store")
		for range 2 {
			equal(t, "unshared", s.Try(http.MethodGet, "/private", "dogs").Body, "found dogs")
		}
	})
}

func TestWhatIsNotSharedKeepsTheOriginsStatus(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Control", "private")
			w.Header().Set("Last-Modified", s.date(-60))
			w.Header().Set("ETag", `"1"`)
			_, _ = io.WriteString(w, "signed in")
		})
		for _, who := range []string{"Cookie: id=1", "X-Any: 1"} {
			for _, condition := range []string{"If-Modified-Since: " + s.date(0), `If-None-Match: "1"`, `If-Match: "2"`, "Range: bytes=0-1"} {
				name, value, _ := strings.Cut(condition, ": ")
				target := "/" + who[:1] + name
				for range 2 {
					r := s.Expect(target, miss, "signed in", who, condition)
					equal(t, condition, r.Status, 200)
					equal(t, "at the origin", s.origin.Last().Header.Get(name), value)
				}
				if who == "Cookie: id=1" {
					s.asked(target, 2)
				}
			}
		}
	})
}

func TestRangesFromVisitorsWithCookiesStillFillTheStore(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serveFile("0123456789", "max-age=60")
		s.Expect("/film", miss, "01", "Cookie: id=1", "Range: bytes=0-1")
		rig.Eventually(t, "it is stored", func() bool { return len(s.Stored("/film")) == 1 })
		s.Expect("/film", hit, "23", "Cookie: id=2", "Range: bytes=2-3")
		s.asked("/film", 2)
	})
}

func TestALinkThatIsGoodForOneUseStillWorks(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if s.origin.Count(r.RequestURI) > 1 {
				respond(w, r, 410, "used", "Cache-Control: no-store")
			} else {
				respond(w, r, 200, "0123456789", "Cache-Control: no-store")
			}
		})
		equal(t, "body", s.Get("/range", "Range: bytes=2-").Body, "23456789")
		equal(t, "HEAD", s.Try(http.MethodHead, "/head", "").Status, 200)
	})
}

func TestASignedRangeOfAPublicObjectIsNotAskedTwiceEachTime(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Range") == "" {
				respond(w, r, 403, "")
				return
			}
			w.Header().Set("Cache-Control", "public, max-age=60")
			http.ServeContent(w, r, "", s.clock.Now(), strings.NewReader("0123456789"))
		})
		for range 6 {
			s.Expect("/a", miss, "12", "Authorization: a", "Range: bytes=1-2")
		}
		s.asked("/a", 7)
	})
}
