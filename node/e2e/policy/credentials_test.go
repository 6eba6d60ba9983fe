package policy

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// echoFields has the origin respond with the values of some request fields.
func (s *site) echoFields(names string, fields ...string) {
	s.handle(func(w http.ResponseWriter, r *http.Request) {
		var values []string
		for name := range strings.FieldsSeq(names) {
			values = append(values, r.Header.Values(name)...)
		}
		respond(w, r, 200, "for "+strings.Join(values, " "), fields...)
	})
}

// longUnchanged gives a response a guessed lifetime under every policy.
func (s *site) longUnchanged() string { return "Last-Modified: " + s.date(-1_000_000) }

func TestAnAPIKeysResponseStaysItsOwn(t *testing.T) {
	underEveryPolicy(t, func(_ *testing.T, s *site) {
		for i, name := range []string{"X-API-Key", "x_api_key", "X-Auth-Token", "Private-Token"} {
			for j, lifetime := range []string{s.longUnchanged(), tenSeconds} {
				target := fmt.Sprint("/", i, j)
				s.echoFields(name, "Content-Type: application/json", lifetime)
				says(s.t, s.Expect(target, miss, "for alice", name+": alice"), "Cache-Status", "detail=credential-header")
				s.Expect(target, miss, "for bob", name+": bob")
				s.Expect(target, miss, "for ")
			}
		}
		s.echoFields("X-API-Key", "Cache-Control: public, max-age=10")
		s.Get("/public", "X-API-Key: alice")
		s.Expect("/public", hit, "for alice", "X-API-Key: bob")
	})
}

func TestTheListsOfCredentialsAreSettings(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		s.echoFields("X-Mine Cookie")
		s.Expect("/a", miss, "for ", "Cookie: seen_1=x", "X-API-Key: nothing here")
		s.Expect("/a", hit, "for ", "Cookie: seen_2=y")
		s.Expect("/a", miss, "for me", "X-Mine: me")
		s.Expect("/a", miss, "for _ga=1", "Cookie: _ga=1")
	}, "ttl: {credential_headers: [X-Mine], ignore_cookies: ['seen_*']}")
}

func TestSigningInEndsTheRedirectToTheLogin(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Cookie") == "" {
				respond(w, r, 302, "sign in", "Location: /login", "Content-Type: image/png")
			} else {
				respond(w, r, 200, "account")
			}
		})
		s.Expect("/account", miss, "sign in")
		s.Expect("/account", miss, "account", "Cookie: session=1")
		s.Expect("/account", hit, "sign in")
	})
}

func TestAGuessedEntryIsForAnonymousRequestsUnlessItIsStatic(t *testing.T) {
	underEveryPolicy(t, func(_ *testing.T, s *site) {
		for i, credentials := range []string{"Cookie: _ga=1; author=1", "Cookie: nameless", "Authorization: Bearer a", "X-API-Key: a"} {
			page, image := fmt.Sprint("/page", i), fmt.Sprint("/image", i)
			s.serve(200, "old", "Content-Type: text/html", s.longUnchanged())
			s.Get(page)
			s.serve(200, "old", "Content-Type: image/png", s.longUnchanged())
			s.Get(image)

			s.serve(200, "edited", "Content-Type: text/html", "Cache-Control: public, max-age=10")
			s.Expect(page, miss, "edited", credentials)
			s.Expect(page, hit, "old")
			s.Expect(image, hit, "old", credentials)
		}
	})
}

func TestARequestWithCookiesTakesNoGuessedPageFromAFill(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		first := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			first.pass()
			respond(w, r, 200, "for "+r.Header.Get("Cookie"))
		})
		anonymous := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "") })
		s.awaitAsked("/a", 1)
		signedIn := together(1, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "Cookie: id=1") })
		s.awaitWaiters(1)
		first.open()
		equal(t, "bodies", anonymous()[0].Body+signedIn()[0].Body, "for for id=1")
	})
}

func TestACustomTTLStoresOnlyStaticFilesForCredentials(t *testing.T) {
	for _, policy := range []string{"managed", "standard"} {
		t.Run(policy, func(t *testing.T) {
			bothWays(t, func(_ *testing.T, s *site) {
				s.echoFields("Cookie", "Content-Type: text/html")
				s.Expect("/post", miss, "for email=ann", "Cookie: email=ann")
				s.Expect("/post", miss, "for ")
				s.lasts("/post", 600, hit, "for ")
				s.echoFields("Cookie", "Content-Type: text/css")
				s.Get("/style", "Cookie: email=ann")
				s.Expect("/style", hit, "for email=ann")
			}, "ttl: {policy: "+policy+", custom: ['/*, 10m']}")
		})
	}
}

func TestAnalyticsCookiesAreIgnored(t *testing.T) {
	for _, mode := range []string{"explicit", "bypass"} {
		t.Run(mode, func(t *testing.T) {
			bothWays(t, func(_ *testing.T, s *site) {
				s.echoFields("Cookie", "Vary: Cookie")
				for i := range 10 {
					equal(s.t, "body", s.Get("/a", fmt.Sprintf("Cookie: _ga=GA1.%d; _ga_X1=%d;", i, i), "Cookie: _fbp=1").Body, "for ")
				}
				s.asked("/a", 1)
				equal(s.t, "a POST", s.Try(http.MethodPost, "/b", "", "Cookie: _ga=1").Body, "for _ga=1")
			}, "ttl: {cookies: "+mode+"}")
		})
	}
}

func TestLongPollsOfDifferentUsersDoNotQueue(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		for target, name := range map[string]string{"/authorized": "Authorization", "/keyed": "X-API-Key"} {
			event := newGate(t)
			s.handle(func(w http.ResponseWriter, r *http.Request) {
				event.pass()
				respond(w, r, 200, r.Header.Get(name))
			})
			done := together(3, func(i int) rig.Reply { return s.Try(http.MethodGet, target, "", fmt.Sprint(name, ": user", i)) })
			s.awaitAsked(target, 3)
			event.open()
			for i, r := range done() {
				equal(t, "body", r.Body, fmt.Sprint("user", i))
			}
		}
	})
}

func TestLongPollsOfDifferentSessionsDoNotQueueForLong(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		event := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			event.pass()
			respond(w, r, 200, r.Header.Get("Cookie"))
		})
		done := together(3, func(i int) rig.Reply { return s.Try(http.MethodGet, "/poll", "", fmt.Sprint("Cookie: sid=", i)) })
		s.awaitAsked("/poll", 3)
		event.open()
		for i, r := range done() {
			equal(t, "body", r.Body, fmt.Sprint("sid=", i))
		}
	}, standard, "origin: {receive_timeout: 60s}")
}

func TestAFormThatGoesWithItsNewCookieIsNotShared(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		for _, token := range []string{"one", "two"} {
			s.serve(200, token, "Cache-Control: max-age=60", "Vary: Accept-Language, Cookie", "Set-Cookie: csrftoken="+token)
			s.Expect("/form", miss, token)
		}
		s.serve(200, "saved", "Cache-Control: max-age=60", `Set-Cookie: messages=""; Max-Age=0; Path=/`)
		s.Expect("/flash", miss, "saved", "Cookie: messages=saved")
		s.Expect("/flash", miss, "saved")
		s.serve(200, "for all", "Cache-Control: public, max-age=60", "Vary: Cookie", "Set-Cookie: visit=1")
		s.Expect("/page", miss, "for all")
		s.Expect("/page", hit, "for all")
	}, standard)
}

func TestAPageThatNextJSShowsToMembersIsNotShared(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/members" && r.Header.Get("Cookie") == "" {
				respond(w, r, 307, "", "Location: /login")
				return
			}
			respond(w, r, 200, "page", "Cache-Control: s-maxage=31536000, stale-while-revalidate", "x-nextjs-cache: HIT")
		})
		s.Expect("/members", miss, "page", "Cookie: sid=1")
		equal(t, "a stranger's status", s.Get("/members").Status, 307)
		s.Expect("/open", miss, "page")
		s.Expect("/open", hit, "page", "Cookie: sid=1")
	}, standard)
}

func TestAVisitorWhoCannotRefreshAnEntryIsNotLeftWithIt(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		const lifetime = "Cache-Control: max-age=10, stale-while-revalidate=31535999, stale-if-error=31535999"
		for name, now := range map[string]struct {
			status int
			fields []string
		}{
			"withdrawn": {404, []string{"Cache-Control: private, no-store"}}, "guarded": {307, []string{"Location: /login"}},
			"rolled": {200, []string{lifetime, "Set-Cookie: old=; Max-Age=0"}},
		} {
			for i, credential := range []string{"Cookie: theme=dark", "Authorization: alice"} {
				page, prerendered := fmt.Sprint("/", name, i), fmt.Sprint("/next/", name, i)
				s.serve(200, "old", lifetime, "x-nextjs-cache: HIT")
				s.Expect(prerendered, miss, "old")
				s.serve(200, "old", lifetime)
				s.Expect(page, miss, "old")
				s.serve(now.status, "new", now.fields...)
				s.wait(11)
				equal(t, prerendered, s.Get(prerendered, credential).Body, "new")
				rig.Eventually(t, credential+" gets the new "+page, func() bool { return s.Get(page, credential).Body == "new" })
				s.wait(125)
				equal(t, page+" on a later visit", s.Get(page, credential).Body, "new")
				s.serve(503, "down")
				equal(t, "the fallback for "+page, s.Get(page).Body, "old")
			}
		}
	}, standard)
}

func TestADownloadWithoutADateIsNotShared(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for _, body := range []string{"one", "two"} {
			s.serve(200, body, "Content-Type: application/zip", "Content-Disposition: Attachment; filename=export.zip")
			s.Expect("/export", miss, body)
		}
	}, standard)
}

func TestRequestsWithCredentialsShareTheRevalidationOfAPublicEntry(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		const public = "Cache-Control: public, max-age=10"
		s.serve(200, "one", public)
		s.Get("/a", "Authorization: first")
		s.wait(10)
		held := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			held.pass()
			respond(w, r, 200, "two", public)
		})
		done := together(3, func(i int) rig.Reply { return s.Try(http.MethodGet, "/a", "", fmt.Sprint("Authorization: ", i)) })
		s.awaitWaiters(2)
		held.open()
		done()
		s.asked("/a", 2)
	})
}

func TestAnEntryWithoutFreshnessIsForAnonymousRequests(t *testing.T) {
	underEveryPolicy(t, func(t *testing.T, s *site) {
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=0")
			switch who := r.Header.Get("Cookie"); who {
			case "id=broken":
				w.WriteHeader(http.StatusInternalServerError)
			default:
				http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader("for "+who))
			}
		})
		s.Get("/a")
		equal(t, "status", s.Get("/a", "Cookie: id=broken").Status, 500)
		equal(t, "body", s.Get("/a", "Cookie: id=bob").Body, "for id=bob")
	})
}

func TestAParentRespectsCredentialsThatOnlyItsChildKnows(t *testing.T) {
	t.Parallel()
	s := newSite(t, true)
	s.Reload(rig.Site(s.origin.Addr, "ttl: {credential_headers: [X-Mine]}"))
	s.echoFields("X-Mine")
	s.Expect("/a", miss, "for alice", "X-Mine: alice")
	s.Expect("/a", miss, "for ")
	s.Expect("/a", miss, "for bob", "X-Mine: bob")
}

func TestCredentialsLeaveTheAnonymousEntryInPlace(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.echoFields("Cookie")
		s.Try(http.MethodPost, "/query", "q")
		equal(t, "hers", s.Try(http.MethodPost, "/query", "q", "Cookie: id=1").Body, "for id=1")
		equal(t, "anonymous", s.Try(http.MethodPost, "/query", "q").Result(), hit)
	}, "post_cache: {enabled: on}", "bypass: {post: off}")
}
