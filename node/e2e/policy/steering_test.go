package policy

import (
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// serveAsWSGI has the origin echo fields as a server does that reads _ and . in a name as -.
func (s *site) serveAsWSGI(names string, fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		body := "for "
		for name := range strings.FieldsSeq(names) {
			for sent, values := range r.Header {
				if strings.EqualFold(strings.NewReplacer("_", "-", ".", "-").Replace(sent), name) {
					body += strings.Join(values, ",")
				}
			}
		}
		respond(w, r, 200, body, fields...)
	})
}

func TestAKnownVaryIsKept(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		const gzip = "Accept-Encoding: gzip"
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Accept-Encoding") == "gzip" {
				respond(w, r, 200, "small", "Content-Encoding: gzip", "Vary: Accept-Encoding")
			} else {
				respond(w, r, 200, "plain")
			}
		})
		s.nodes()[0].Get("/a", gzip)
		for range 2 {
			says(t, s.Get("/a"), "Vary", "Accept-Encoding")
			equal(t, "body", s.Get("/a", gzip).Body, "small")
		}
		s.asked("/a", 2)

		s.Try(http.MethodPost, "/a", "")
		s.Get("/a")
		equal(t, "after a write", s.Get("/a", gzip).Body, "small")

		s.serve(404, "not yet", "Vary: User-Agent")
		s.Get("/b", "User-Agent: a")
		s.wait(30)
		s.serve(200, "one for all")
		s.Get("/b", "User-Agent: a")
		s.Expect("/b", hit, "one for all", "User-Agent: b")
		s.Invalidate("hardpurge?url=shop.test/a")
		s.Get("/a", gzip)
		s.Expect("/a", hit, "one for all")
	})
}

func TestA304DoesNotNarrowVary(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			vary := "Vary: Accept, Origin"
			if r.Header.Get("If-None-Match") != "" {
				vary = "Vary: Origin"
			}
			respond(w, r, 200, r.Header.Get("Accept"), vary, tenSeconds, `ETag: "`+r.Header.Get("Accept")+`"`)
		})
		s.Get("/a", "Accept: json")
		s.wait(10)
		says(t, s.Expect("/a", refreshHit, "json", "Accept: json"), "Vary", "Accept")
		s.Expect("/a", miss, "html", "Accept: html")
		s.Expect("/a", hit, "json", "Accept: json")
	})
}

func TestNoOtherSpellingOfAFieldSteersWhatIsStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.reconfigure(rig.Site(s.origin.Addr, "headers: {rules: ['*, $ORGREQ[X-Country: KR], set']}", "bypass: {rules: ['$HEADER[X-Preview], bypass']}") +
			"trusted_proxies: [127.0.0.0/8]")
		s.serveAsWSGI("Accept-Language X-HTTP-Method-Override Accept-Encoding If-None-Match X-Forwarded-Host X-Country X-Preview", "Vary: Accept-Language")
		for _, name := range []string{
			"Accept_Language", "accept.language", "X_HTTP_Method_Override", "Accept_Encoding", "If_None_Match", "X_Forwarded_Host", "X_Country", "X_Preview",
		} {
			s.Get("/"+name, name+": forged")
			equal(t, name, s.Get("/"+name).Body, "for identityKR")
		}
	})
}

func TestNoRuleLetsAClientSteerWhatIsStored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for _, target := range []string{"$ORGREQ", "$REQ"} {
			for _, c := range []struct{ rules, attack, read, vary string }{
				{"*, T[Authorization: $REQ.X-Ticket], set", "X-Ticket: forged", "Authorization", ""},
				{"*, T[X-User: $REQ.Authorization], set', '*, T[Authorization], unset", "Authorization: forged", "X-User", ""},
				{"*, T[X-Session: $REQ.Cookie], set", "Cookie: _ga=forged", "X-Session", ""},
				{"*, T[X-Forwarded-Host: $REQ.X-Site], set", "X-Site: forged", "X-Forwarded-Host", ""},
				{"*, T[X-HTTP-Method: $REQ.X-Verb], set", "X-Verb: forged", "X-HTTP-Method", ""},
				{"*, T[Accept-Encoding: $REQ.X-Codings], set", "X-Codings: forged", "Accept-Encoding", "Accept-Encoding"},
				{"*, T[X-Lang: $REQ.Accept-Language], set', '*, T[Accept-Language], unset", "Accept-Language: forged", "X-Lang", "Accept-Language"},
				{"$HEADER[User-Agent: *Mobile*], T[X-Device: forged], set", "User-Agent: Mobile", "X-Device", ""},
			} {
				s.reconfigure(rig.Site(s.origin.Addr, "headers: {rules: ['"+strings.ReplaceAll(c.rules, "T[", target+"[")+"']}"))
				s.serveAsWSGI(c.read, "Vary: "+c.vary)
				url := "/" + target[1:] + c.read
				s.Get(url, c.attack)
				if body := s.Get(url).Body; strings.Contains(body, "forged") {
					t.Errorf("%s as %s: everyone gets %q", c.rules, target, body)
				}
				equal(t, c.rules, s.Get(url).Result(), hit)
			}
		}
	})
}

func TestTheOperatorsOwnFieldsCostNoHits(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.serve(200, "x")
		s.Get("/a", "User-Agent: one", "Cookie: id=1")
		s.Expect("/a", hit, "x", "User-Agent: two", "Cookie: id=2")
	}, "headers: {rules: ['*, $REQ[X-API-Key: ours], set', '*, $ORGREQ[Authorization: ours], set', '*, $ORGREQ[Cookie], unset',"+
		" '*, $ORGREQ[X-Agent: $REQ.User-Agent], set', '*, $ORGREQ[X-Real-IP: #CLIENTIP], set']}")
}
