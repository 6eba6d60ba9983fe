package policy

import (
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// echo has the origin answer with the value of one request field.
func (s *site) echo(name string, fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) { respond(w, r, 200, r.Header.Get(name), fields...) })
}

func TestVary(t *testing.T) {
	underBothPolicies(t, func(t *testing.T, s *site) {
		s.echo("X-Lang", "Vary: X-Lang", tenSeconds)
		for _, result := range []string{miss, hit} {
			s.Expect("/a", result, "de", "X-Lang: de")
			s.Expect("/a", result, "ko", "X-Lang: ko")
			s.Expect("/a", result, "")
		}
		// The origin never sees this field, so its response must not be filed under it.
		s.Expect("/a", hit, "", "X-Lang: fr", "Connection: X-Lang")
		says(t, s.Expect("/a", miss, "fr", "X-Lang: fr"), "Cache-Status", "fwd=vary-miss")

		s.serve(404, "none", tenSeconds)
		s.Expect("/a", miss, "none", "X-Lang: xx")
		s.Expect("/a", hit, "de", "X-Lang: de")

		s.echo("Accept-Encoding", "Vary: Accept-Encoding", tenSeconds)
		s.Expect("/b", miss, "gzip", "Accept-Encoding: deflate, gzip")
		s.Expect("/b", hit, "gzip", "Accept-Encoding: GZIP;q=0.5, zstd")
		s.Expect("/b", miss, "identity", "Accept-Encoding: gzip;q=0")
		s.Expect("/b", hit, "identity")

		s.serve(200, "packed", "Content-Encoding: gzip", tenSeconds)
		s.Get("/unannounced", "Accept-Encoding: gzip")
		s.serve(200, "plain", tenSeconds)
		s.Expect("/unannounced", miss, "plain")
	})
}

func TestWaitersGetTheirOwnVariant(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		first := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			first.pass()
			respond(w, r, 200, r.Header.Get("X-Lang"), "Vary: X-Lang")
		})
		done := together(30, func(i int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "X-Lang: "+strconv.Itoa(i%3)) })
		s.awaitWaiters(29)
		first.open()
		for i, r := range done() {
			equal(t, "body", r.Body, strconv.Itoa(i%3))
		}
		s.asked("/a", 3)
	})
}

func TestVariantsStayCapped(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		agents := 1000
		if rig.Long() {
			agents = 10000
		}
		s.echo("User-Agent", "Vary: User-Agent")
		took := make([]time.Duration, agents)
		for i := range agents {
			agent, began := "agent "+strconv.Itoa(i), time.Now()
			s.Expect("/a", miss, agent, "User-Agent: "+agent)
			took[i] = time.Since(began)
			if i%50 == 0 {
				s.Expect("/a", hit, agent, "User-Agent: "+agent)
			}
		}
		for _, n := range s.nodes() {
			equal(t, "variants on "+n.Name, len(n.Stored("/a")), 32)
		}
		// The quickest of many requests shows the work, whatever else the machine is doing.
		if early, late := slices.Min(took[32:232]), slices.Min(took[agents-200:]); late > 4*early {
			t.Fatalf("a miss took %v at first and %v in the end", early, late)
		}
	})
}
