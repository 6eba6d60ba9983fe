package policy

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestStandardShowsAChangeAtOnceWhereNothingAllowsOtherwise(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for i, fields := range []string{
			"Cache-Control: no-cache, max-age=0, must-revalidate",                   // git's list of references
			`Content-Type: application/json|ETag: "VERSION"`,                        // a REST API
			`Content-Type: text/javascript|Cache-Control: no-cache|ETag: "VERSION"`, // a development server
			"Content-Type: text/html",
			"Content-Type: image/png|Pragma: no-cache",
			"Content-Type: application/vnd.apple.mpegurl|Last-Modified: " + s.date(0),
			"Content-Type: audio/x-mpegurl",
		} {
			for _, version := range []string{"one", "two"} {
				s.serve(200, version, strings.Split(strings.ReplaceAll(fields, "VERSION", version), "|")...)
				equal(t, fields, s.Get("/"+strconv.Itoa(i)).Body, version)
			}
		}
		s.serve(200, "x", "Cache-Control: no-cache", `ETag: "1"`)
		s.Get("/checked")
		s.Expect("/checked", refreshHit, "x")
	}, standard)
}

func TestStandardLifetimes(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *site) {
		for i, c := range []struct {
			status   int
			modified int // seconds ago
			field    string
			seconds  float64
			result   string
		}{
			{200, 20, "Content-Type: application/vnd.apple.mpegurl", 2, hit},
			{200, 1_000_000, "Content-Type: text/html", 1800, hit},
			{200, 0, "Content-Type: image/png", 1800, hit},
			{200, 0, "Cache-Control: max-age=7, must-revalidate", 7, hit},
			{301, 0, "Location: /elsewhere", 300, hit},
			{404, 0, "", 1, negativeHit},
		} {
			fields, target := []string{c.field}, "/"+strconv.Itoa(i)
			if c.modified > 0 {
				fields = append(fields, "Last-Modified: "+s.date(-c.modified))
			}
			s.serve(c.status, "x", fields...)
			s.Get(target)
			s.lasts(target, c.seconds, c.result, "x")
			s.serve(200, "new")
			equal(s.t, "body", s.Get(target).Body, "new")
		}
	}, standard)
}

func TestAReloadGetsPastAGuessAndNothingElse(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		for i, reload := range []string{"Cache-Control: max-age=0", "Cache-Control: no-cache", "Pragma: no-cache"} {
			guessed, stated, custom := "/guessed"+strconv.Itoa(i), "/stated"+strconv.Itoa(i), "/custom"+strconv.Itoa(i)
			s.serve(200, "old", s.longUnchanged(), `ETag: "1"`)
			s.Get(guessed)
			s.Get(custom)
			s.Expect(guessed, refreshHit, "old", reload)
			s.serve(200, "old", tenSeconds)
			s.Get(stated)

			s.serve(200, "new", s.longUnchanged(), `ETag: "2"`)
			s.Expect(guessed, hit, "old")
			s.Expect(guessed, refMiss, "new", reload)
			s.Expect(guessed, hit, "new")
			s.Expect(stated, hit, "old", reload)
			s.Expect(custom, hit, "old", reload)
		}
	}, "ttl: {policy: standard, custom: ['/custom*, 60']}")
}

func TestStandardServesThroughAnOutageUnlessTheOriginForbids(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "x", tenSeconds)
		s.Get("/down")
		s.Get("/broken")
		s.serve(200, "x", "Cache-Control: max-age=10, must-revalidate")
		s.Get("/strict")
		s.wait(10)
		s.serve(503, "sorry")
		s.Expect("/broken", imsHit, "x")
		equal(t, "an error", s.Get("/strict").Status, 503)
		s.origin.Stop()
		s.Expect("/down", refFailHit, "x")
		equal(t, "an outage", s.Get("/strict").Status, http.StatusGatewayTimeout)
	}, standard)
}

func TestAnAcceptedRequestIsNotStoredWithoutALifetime(t *testing.T) {
	for _, policy := range []string{"managed", "standard", "rfc9111"} {
		t.Run(policy, func(t *testing.T) {
			bothWays(t, func(_ *testing.T, s *site) {
				for _, status := range []int{201, 202, 207} {
					target := "/" + strconv.Itoa(status)
					s.serve(status, "pending", "Cache-Control: public", s.longUnchanged())
					says(s.t, s.Get(target), "Cache-Status", "detail=status")
					s.serve(status, "pending", tenSeconds)
					s.Expect(target, miss, "pending")
					equal(s.t, "with a lifetime", s.Get(target).Result(), hit)
				}
			}, "ttl: {policy: "+policy+", custom: ['/*, 60']}")
		})
	}
}

func TestAnInvalidTargetedFieldLiftsNoProhibition(t *testing.T) {
	underEveryPolicy(t, func(_ *testing.T, s *site) {
		for i, value := range []string{"3600", "public, max-age=1h", `public, max-age="60"`, "max-age=-1", "max-age 60", "public,", "cache", "max-age=1.5", "MAX-AGE=60"} {
			s.serve(200, "mine", "Cache-Control: private, no-store", "CDN-Cache-Control: "+value, "Content-Type: image/png")
			says(s.t, s.Get("/"+strconv.Itoa(i)), "Cache-Status", "detail=no-store")
		}
	})
}

func TestReloadsShareOneRevalidation(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "old", s.longUnchanged())
		s.Get("/a")
		held := newGate(t)
		s.handle(func(w http.ResponseWriter, r *http.Request) {
			held.pass()
			respond(w, r, 200, "new", s.longUnchanged())
		})
		done := together(5, func(int) rig.Reply { return s.Try(http.MethodGet, "/a", "", "Cache-Control: max-age=0") })
		s.awaitWaiters(4)
		held.open()
		for _, r := range done() {
			equal(t, "body", r.Body, "new")
		}
		s.asked("/a", 2)
	}, standard)
}

func TestUnderStandardACustomTTLSharesNoSessionAndNoMembersDownload(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site) {
		s.serve(200, "a new cart", "Content-Type: text/html", "Set-Cookie: cart=1")
		says(t, s.Get("/shop"), "Cache-Status", "detail=set-cookie")
		s.serve(200, "paid for", "Content-Type: application/zip", "Content-Disposition: attachment")
		says(t, s.Get("/download", "Cookie: member=1"), "Cache-Status", "detail=cookie")
	}, "ttl: {policy: standard, custom: ['/*, 60']}")
}
