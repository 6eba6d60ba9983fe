package policy

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"tiercache/node/e2e/rig"
)

type unshared struct {
	why      string
	status   int
	request  string
	response string
}

var neverShared = []unshared{
	{"no-store", 200, "X-Any: 1", "Cache-Control: max-age=60, no-store"},
	{"private", 200, "X-Any: 1", "Cache-Control: max-age=60, private"},
	{"vary-star", 200, "X-Any: 1", "Cache-Control: max-age=60|Vary: *"},
	{"event-stream", 200, "X-Any: 1", "Cache-Control: max-age=60|Content-Type: text/event-stream"},
	{"scheme-redirect", 301, "X-Any: 1", "Cache-Control: max-age=60|Location: https://shop.test/TARGET"},
	{"authorization", 200, "Authorization: Basic eDp5", "Cache-Control: max-age=60"},
	{"authorization", 200, "Authorization: Basic eDp5", "Cache-Control: max-age=0, must-revalidate"},
	{"cookie", 200, "Cookie: id=1", `ETag: "1"`},
	{"cookie", 200, "Cookie: id=1", "Cache-Control: max-age=0, must-revalidate"},
	{"cookie", 200, "Cookie: id=1", "Cache-Control: max-age=60, no-cache"},
	{"set-cookie", 200, "X-Any: 1", `ETag: "1"|Set-Cookie: id=1`},
	{"set-cookie", 200, "X-Any: 1", "Cache-Control: max-age=0|Set-Cookie: id=1"},
}

// staysWithItsClient has clients wait for one another's fill, and one more come after.
func (s *site) staysWithItsClient(target string, c unshared) {
	const clients = 4
	first := newGate(s.t)
	fields := strings.Split(strings.ReplaceAll(c.response, "/TARGET", target), "|")
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		first.pass()
		respond(w, r, c.status, "for "+r.Header.Get("X-Client"), fields...)
	})
	ask := func(i int) rig.Reply {
		return s.Try(http.MethodGet, target, "", c.request, "X-Client: "+strconv.Itoa(i))
	}
	done := together(clients, ask)
	if c.why == "authorization" {
		s.awaitAsked(target, clients)
	} else {
		s.awaitWaiters(clients - 1)
	}
	first.open()
	for i, r := range append(done(), ask(clients)) {
		equal(s.t, c.response, r.Body, "for "+strconv.Itoa(i))
		says(s.t, r, "Cache-Status", fmt.Sprintf("%s; fwd=uri-miss; fwd-status=%d; detail=%s", s.Name, c.status, c.why))
	}
	s.Expect(target, miss, "for ")
}

func TestPersonalAnswersReachNoOtherClient(t *testing.T) {
	underBothPolicies(t, func(_ *testing.T, s *site) {
		for i, c := range neverShared {
			s.staysWithItsClient("/"+strconv.Itoa(i), c)
		}
	})
}

func TestErrorsAboutTheRequestReachNoOtherClient(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.staysWithItsClient("/a", unshared{"request-error", 400, "X-Any: 1", ""})
		s.staysWithItsClient("/b", unshared{"request-error", 403, "X-Any: 1", "Cache-Control: max-age=0, must-revalidate"})
		s.serve(429, "later", tenSeconds)
		s.Get("/c")
		s.Expect("/c", negativeHit, "later")
	})
}

func TestALifetimeMakesAPersonalAnswerPublic(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", "Cache-Control: public, max-age=10")
		s.Expect("/a", miss, "x", "Authorization: Basic eDp5", "Cookie: id=1")
		s.Expect("/a", hit, "x")
		s.serve(200, "x", "Set-Cookie: id=2", "Set-Cookie2: id=2", "Content-Type: image/png")
		says(t, s.Expect("/listed", miss, "x", "Cookie: id=1"), "Set-Cookie", "id=2")
		r := s.Expect("/listed", hit, "x")
		equal(t, "cookies", r.Header.Get("Set-Cookie")+r.Header.Get("Set-Cookie2"), "")
	}, "ttl: {custom: ['/listed, 60']}")
}

func TestAPersonalAnswerDoesNotReplaceThePublicCopy(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			who := r.Header.Get("Cookie")
			respond(w, r, 200, "hello "+who, `ETag: "`+who+`"`)
		})
		s.Get("/a")
		s.wait(1800)
		s.Expect("/a", refMiss, "hello id=1", "Cookie: id=1")
		s.Expect("/a", refreshHit, "hello ")
	})
}

func TestNoCookieReachesTwoClients(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		for _, lifetime := range []string{"", "max-age=10", "no-cache"} {
			var issued atomic.Int64
			first, target := newGate(t), "/"+lifetime
			s.handle(func(w http.ResponseWriter, r *http.Request) {
				first.pass()
				respond(w, r, 200, "x", `ETag: "1"`, "Cache-Control: "+lifetime, fmt.Sprint("Set-Cookie: id=", issued.Add(1)))
			})
			seen := map[string]int{}
			for round := range 3 {
				done := together(20, func(int) rig.Reply { return s.Try(http.MethodGet, target, "") })
				if round == 0 {
					s.awaitWaiters(19)
					first.open()
				}
				for _, r := range done() {
					equal(t, "body", r.Body, "x")
					if cookie := r.Header.Get("Set-Cookie"); cookie != "" {
						seen[cookie]++
						equal(t, "clients with "+cookie, seen[cookie], 1)
					}
				}
				s.wait(6)
			}
			equal(t, "cookies delivered", len(seen), int(issued.Load()))
		}
	})
}

func TestCookieModes(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			respond(w, r, 200, "got "+r.Header.Get("Cookie"), "Set-Cookie: new=1")
		})
		for _, result := range []string{miss, hit} {
			equal(t, "Set-Cookie", s.Expect("/a", result, "got ", "Cookie: id=1").Header.Get("Set-Cookie"), "")
		}
		login := s.Try(http.MethodPost, "/login", "", "Cookie: id=1")
		equal(t, "a POST", login.Body+" "+login.Header.Get("Set-Cookie"), "got id=1 new=1")

		s.reconfigure(rig.Site(s.origin.Addr, "ttl: {cookies: bypass}"))
		says(t, s.Expect("/a", bypassed, "got id=1", "Cookie: id=1"), "Set-Cookie", "new=1")
		s.Expect("/a", hit, "got ")
	}, "ttl: {cookies: strip}")
}

func TestARedirectToItselfUnderAnAliasIsNotStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.reconfigure("vhosts: [{name: shop.test, aliases: ['*.shop.test'], origin: {addresses: [" + s.origin.Addr + "]}}]")
		s.serve(301, "", "Location: https://www.shop.test/a")
		says(t, s.Get("/a"), "Cache-Status", "detail=scheme-redirect")
		s.Get("/b")
		s.Expect("/b", hit, "")
	})
}
