package policy

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// getSpelled asks for a target in just these bytes.
func (s *site) getSpelled(target string, fields ...string) rig.Reply {
	request := "GET " + target + " HTTP/1.1\r\nHost: " + rig.Host + "\r\n"
	for _, field := range fields {
		request += field + "\r\n"
	}
	return rig.Dial(s.t, s.Addr, nil).Send(request + "\r\n").Reply()
}

func (s *site) echoTarget() {
	s.handle(func(w http.ResponseWriter, r *http.Request) { respond(w, r, 200, r.RequestURI) })
}

func (s *site) expectSpelled(target, result, body string) {
	s.t.Helper()
	r := s.getSpelled(target)
	equal(s.t, target, r.Result()+" "+r.Body, result+" "+body)
}

func TestEachSchemeHasItsOwnEntry(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		const secure = "X-Forwarded-Proto: https"
		s.reconfigure(rig.Site(s.origin.Addr, "key: {scheme: on}") + "trusted_proxies: [127.0.0.0/8]")
		s.echoFields("X-Forwarded-Proto")
		for _, result := range []string{miss, hit} {
			s.Expect("/a", result, "for http")
			s.Expect("/a", result, "for https", secure)
		}
		s.Invalidate("hardpurge?url=http://shop.test/a")
		s.Expect("/a", miss, "for https", secure)
		s.Expect("/a", miss, "for http")

		s.serve(301, "moved", "Location: https://shop.test/b")
		s.Get("/b")
		s.Expect("/b", hit, "moved")
		says(s.t, s.Get("/b", secure), "Cache-Status", "detail=scheme-redirect")
	})
}

func TestKeepSpelling(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.echoTarget()
		spellings := []string{"/~a%2Fb?q=~", "/%7Ea%2fb?q=%7e", "/%7ea%2Fb?q=~"}
		for _, result := range []string{miss, hit} {
			for _, target := range spellings {
				s.expectSpelled(target, result, target)
			}
		}
		s.expectSpelled("/%7Ea%2fb?utm_id=%41&q=%7e", hit, spellings[1])
		s.expectSpelled("/~a%2Fb?q=~&%75tm_id=1", hit, spellings[0])
		equal(s.t, "signed", s.Get("/c?utm_id=1&sig=2", "Authorization: a").Body, "/c?utm_id=1&sig=2")
		s.Invalidate("hardpurge?url=shop.test/~a%252Fb%3Fq=~")
		for _, target := range spellings {
			s.expectSpelled(target, miss, target)
		}
	}, "key: {keep_spelling: on, ignore_params: ['utm_*']}")
}

func TestOnlySomeParametersInOneOrder(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.echoTarget()
		const key = "/a?id=2&id=1&page=3"
		for _, purge := range []string{"/a%3Fpage=3%26id=2%26id=1%26x=1", "/a%3Fpage=3*", "/a%3Fx=1%26*", "/*page=3%26id*"} {
			s.expectSpelled("/a?page=3&session=x&id=2&id=1", miss, key)
			s.expectSpelled("/a?id=2&page=3&id=1", hit, key)
			s.Invalidate("hardpurge?url=shop.test" + purge)
		}
		s.expectSpelled("/a?id=1&id=2&page=3", miss, "/a?id=1&id=2&page=3")
		s.expectSpelled("/a?other", miss, "/a")
	}, "key: {only_params: [id, 'pa*'], sort_query: on}")
}

func TestFieldsAndCookiesInTheKey(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.echoFields("X-Tenant X_Tenant Cookie")
		requests := map[string][]string{
			"for ": nil, "for a": {"X-Tenant: a"}, "for b": {"X-Tenant: b"}, "for c": {"X_Tenant: c"},
			"for lang=fr": {"Cookie: _ga=1; lang=fr"}, "for a lang=de": {"X-Tenant: a", "Cookie: lang=de"},
		}
		for _, result := range []string{miss, hit} {
			for body, fields := range requests {
				s.Expect("/a", result, body, fields...)
			}
		}
		s.Expect("/a", miss, "for lang=fr; session=1", "Cookie: lang=fr; session=1")
		s.Expect("/a", hit, "for ", "X-Tenant: d", "Connection: X-Tenant")
		for i, odd := range []string{"x=1 lang=fr", "x=1, lang=fr", "%6cang=fr"} {
			s.echoFields("Cookie", tenSeconds)
			s.Get("/b"+strconv.Itoa(i), "Cookie: "+odd)
			s.Expect("/b"+strconv.Itoa(i), miss, "for ")
		}
		s.echoFields("X-Tenant X_Tenant Cookie")
		s.Invalidate("hardpurge?url=shop.test/a")
		for body, fields := range requests {
			s.Expect("/a", miss, body, fields...)
		}
	}, "key: {headers: [X-Tenant], cookies: [lang]}")
}

func TestKeyFieldsOnOneTierAloneMixNoResponses(t *testing.T) {
	t.Parallel()
	for tier := range 2 {
		s := newSite(t, true)
		s.nodes()[tier].Reload(rig.Site(s.origin.Addr, "key: {headers: [X-Tenant], cookies: [user]}"))
		s.echoFields("X-Tenant Cookie")
		for range 2 {
			for field, body := range map[string]string{"X-Tenant: a": "for a", "X-Tenant: b": "for b", "Cookie: user=1": "for user=1", "X-Any: 1": "for "} {
				equal(t, field, s.Get("/a", field).Body, body)
			}
		}
		equal(t, "at the parent", s.parent.Get("/a").Body, "for ")
	}
}

func TestNoRedirectToItsOwnKeyIsStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for i, c := range [][2]string{
			{"/a|b", "https://shop.test/N/a|b"}, {"/{id}", "https://shop.test/N/{id}"}, {"/sale-50%", "https://shop.test/N/sale-50%"},
			{"/a|b", "https://shop.test/N/a%7Cb"}, {"/é?q=%zz", "HTTPS://user@SHOP.test.:443/N/%c3%a9?q=%zz#top"}, {"/a/../b", "https://shop.test/N/a/../b"},
			{"/a", "//shop.test/N/a"}, {"/a", "/N/a"}, {"/a", "./x/../a"}, {"/a?q", "?q"}, {"/a?q", "#top"}, {"/a", `https:\\shop.test\N\a`},
			{"/a", "https:///shop.test/N/%2e/a"}, {"/a", "/N/A"}, {"/a", "/N/a?utm_id=1"},
		} {
			directory := "/" + strconv.Itoa(i)
			s.serve(301, "", "Location: "+strings.NewReplacer("/N/", directory+"/", `\N\`, `\`+directory[1:]+`\`).Replace(c[1]), tenSeconds)
			says(t, s.getSpelled(directory+c[0]), "Cache-Status", "detail=scheme-redirect")
		}
		for i, location := range []string{"https://other.test/0", "/1/", "2?q"} {
			s.serve(301, "", "Location: "+location)
			s.Get("/" + strconv.Itoa(i))
			s.Expect("/"+strconv.Itoa(i), hit, "")
		}
	}, "key: {case_sensitive: off, ignore_params: ['utm_*']}", "origin: {url_rewrite: [{pattern: '.*', replace: /}]}") // Go's server refuses a stray %
}
