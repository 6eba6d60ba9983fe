package policy

import (
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestResults(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "one", `ETag: "1"`, "Cache-Control: max-age=10")
		equal(t, "Age of a miss", s.Expect("/a", miss, "one").Header.Get("Age"), "")
		s.wait(3)
		equal(t, "Age", s.Expect("/a", hit, "one").Header.Get("Age"), "3")
		equal(t, "status", s.Expect("/a", imsHit, "", `If-None-Match: "1"`).Status, 304)
		s.Expect("/a", hit, "one", "Cache-Control: no-cache", "Pragma: no-cache")
		s.asked("/a", 1)

		s.wait(7)
		equal(t, "Age after a 304", s.Expect("/a", refreshHit, "one").Header.Get("Age"), "0")
		s.wait(10)
		s.serve(200, "two", `ETag: "2"`, "Cache-Control: max-age=10")
		s.Expect("/a", refMiss, "two")
		equal(t, "a POST", s.Try(http.MethodPost, "/b", "x").Result(), bypassed)

		s.serve(404, "none")
		s.Expect("/c", miss, "none")
		equal(t, "status", s.Expect("/c", negativeHit, "none").Status, 404)

		s.origin.Stop()
		s.wait(10)
		s.Expect("/a", refFailHit, "two")
		says(t, s.Expect("/a", refFailHit, "two"), "Cache-Status", "detail=upstream-unreachable")
		r := s.Get("/d")
		if r.Status != 500 || r.Result() != failed || !strings.Contains(r.Body, "connect") || strings.Contains(r.Body, s.origin.Addr) {
			t.Fatalf("got %+v", r)
		}
		s.Expect("/d", negativeHit, r.Body)
	})
}

func TestEveryTierExplainsItself(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		each := func(before, after string) string {
			var members []string
			for _, n := range s.nodes() {
				members = append(members, before+n.Name+after)
			}
			return strings.Join(members, ", ")
		}
		s.serve(200, "x", "X-Cache: from the origin", "Tiercache-Verdict: expires=1")
		first, second := s.Get("/a"), s.Get("/a")
		equal(t, "a miss", first.Header.Get("Cache-Status"), each("", "; fwd=uri-miss; fwd-status=200; stored; ttl=1800"))
		equal(t, "a hit", second.Header.Get("Cache-Status"), s.Name+"; hit; ttl=1800")
		for _, r := range []rig.Reply{first, second} {
			equal(t, "Via", r.Header.Get("Via"), each("1.1 ", ""))
			equal(t, "X-Cache lines", len(r.Header.Values("X-Cache")), 1)
			equal(t, "a node's field", r.Header.Get("Tiercache-Verdict"), "")
		}
		s.serve(200, "x", "Cache-Control: private")
		equal(t, "not stored", s.Get("/b").Header.Get("Cache-Status"), each("", "; fwd=uri-miss; fwd-status=200; detail=private"))
	})
}

func TestTheHostPicksTheVhost(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) { respond(w, r, 200, r.Host) })
		origin := "origin: {addresses: [" + s.origin.Addr + "]}"
		vhosts := "vhosts:\n- {name: shop.test, aliases: [store.test, '*.shop.test'], " + origin + "}\n" +
			"- {name: blog.test, aliases: [blog.shop.test], " + origin + "}\n"
		s.reconfigure(vhosts)
		s.Expect("/", miss, "shop.test", "Host: store.test")
		s.Expect("/", hit, "shop.test", "Host: SHOP.test:8080")
		s.Expect("/", hit, "shop.test", "Host: a.b.shop.test")
		s.Expect("/", miss, "blog.test", "Host: blog.shop.test")
		r := s.Get("/", "Host: other.test")
		equal(t, "status", r.Status, 404)
		says(t, r, "Cache-Status", "detail=unknown-host")

		s.reconfigure(vhosts + "- {name: rest.test, default: on, origin: {host: '*', addresses: [" + s.origin.Addr + "]}}\n")
		s.Expect("/", miss, "one.test", "Host: one.test")
		s.Expect("/", miss, "two.test", "Host: two.test")
		s.Expect("/", hit, "one.test", "Host: ONE.test")
	})
}

func TestKeys(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) { respond(w, r, 200, r.RequestURI) })
		s.Expect("/caf%c3%a9/%7Ex?a=1", miss, "/caf%C3%A9/~x?a=1")
		s.Expect("/caf%C3%A9/~x?a=1", hit, "/caf%C3%A9/~x?a=1")
		for _, distinct := range []string{"/a/b", "/a%2Fb", "/a//b", "/a/x/../b", "/A/b", "/a/b?x", "/a/b?x&y", "/a/b?y&x"} {
			s.Expect(distinct, miss, distinct)
		}

		s.reconfigure(rig.Site(s.origin.Addr, "key: {case_sensitive: off, apply_query_string: off, query_string_exceptions: [/find], ignore_params: ['utm_*']}"))
		s.Expect("/Logo?v=1", miss, "/logo")
		s.Expect("/LOGO?v=2", hit, "/logo")
		s.Expect("/find?z=1&utm_a=1&a=2", miss, "/find?z=1&a=2")
		s.Expect("/find?utm_b=2&z=1&a=2", hit, "/find?z=1&a=2")

		s.reconfigure(rig.Site(s.origin.Addr, "key: {ignore_params: [t], collective: on}", "origin: {whole_client_request: on}"))
		s.Expect("/w?t=1&n=1", miss, "/w?t=1&n=1")
		s.Expect("/w?t=2&n=1", hit, "/w?t=1&n=1")
		s.Invalidate("purge?url=shop.test/w")
		s.Expect("/w?t=3&n=1", refMiss, "/w?t=3&n=1")
	})
}
