package policy

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestWhatTheOriginIsSent(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5")
		r := s.Get("/a", "X-Mine: kept", "Via: 1.0 earlier", "Connection: X-Hop", "X-Hop: forged", "Proxy-Authorization: forged",
			"X-Forwarded-For: forged", "X-Forwarded-Proto: forged", "X-Forwarded-Host: forged", "X_Forwarded_Host: forged",
			"Forwarded: host=forged", "X-Original-URL: /forged", "X-HTTP-Method-Override: forged",
			"Tiercache-Mode: stored-only", "Tiercache-Vhost: forged", "Tiercache-Client: 192.0.2.1 https 443")
		equal(t, "hop-by-hop fields", r.Header.Get("X-Hop")+r.Header.Get("Keep-Alive"), "")
		sent := s.origin.Last().Header
		if all := fmt.Sprint(sent); strings.Contains(all, "forged") || strings.Contains(all, "Tiercache-") {
			t.Fatalf("the origin got %s", all)
		}
		equal(t, "fields", sent.Get("X-Mine")+" "+sent.Get("X-Forwarded-For")+" "+sent.Get("X-Forwarded-Proto"), "kept 127.0.0.1 http")
		hops := strings.Split(sent.Get("Via"), ", ")
		equal(t, "hops", len(hops), 1+len(s.nodes()))
		equal(t, "the first hop", hops[0], "1.0 earlier")

		s.reconfigure(rig.Site(s.origin.Addr) + "trusted_proxies: [127.0.0.0/8]")
		s.Get("/b", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Proto: https", "Tiercache-Mode: pass")
		sent = s.origin.Last().Header
		equal(t, "from a trusted proxy", sent.Get("X-Forwarded-For")+" "+sent.Get("X-Forwarded-Proto"), "192.0.2.1, 127.0.0.1 https")
		s.Expect("/b", hit, "x")
	})
}

func TestAClientCannotUnsetWhatARuleSets(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.echo("X-Shop")
		s.Expect("/a", miss, "main", "Connection: X-Shop")
	}, "headers: {rules: ['/*, $REQ[X-Shop: main], set']}")
}

func TestTheBodyOfAGETCannotSteerAStoredAnswer(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.echoBodies()
		isWhole(t, s.Try(http.MethodGet, "/a", "lang=xx"), "GET ")
		s.Expect("/a", hit, "GET ")
	})
}

func TestALoopGetsAPromptError(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for _, n := range s.nodes() {
			s.reconfigure(rig.Site(n.Addr))
			for _, method := range []string{http.MethodGet, http.MethodGet, http.MethodPost} {
				r := s.Try(method, "/a", "")
				equal(t, "status", r.Status, http.StatusLoopDetected)
				says(t, r, "Cache-Status", "detail=loop")
			}
		}
		s.reconfigure(rig.Site(s.origin.Addr))
		s.serve(200, "x")
		s.Expect("/a", miss, "x", "Via: 1.1 "+s.Name)
	})
}

func TestLimits(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		filler := func(size int) string { return "X-Filler: " + strings.Repeat("a", size) }
		s.serve(200, "x")
		s.Expect("/head", miss, "x", filler(32<<10-100))
		s.Expect("/"+strings.Repeat("a", 8<<10-1), miss, "x")
		for text, want := range map[string]int{
			"GET / HTTP/1.1\r\nHost: shop.test\r\n" + filler(32<<10) + "\r\n\r\n":         431,
			"GET /" + strings.Repeat("a", 8<<10) + " HTTP/1.1\r\nHost: shop.test\r\n\r\n": 414,
		} {
			response, _, _ := s.raw(text) //nolint:bodyclose // Read closes it
			r := rig.Read(response, nil)
			equal(t, "status", r.Status, want)
			says(t, r, "Via", s.Name)
			says(t, r, "Cache-Status", "detail=bad-request")
		}

		s.serve(200, "x", filler(64<<10-150))
		s.Expect("/large", miss, "x")
		s.Expect("/large", hit, "x")
		s.serve(200, "x", filler(64<<10))
		says(t, s.Get("/too-large"), "Cache-Status", "detail=malformed-answer")
	})
}
