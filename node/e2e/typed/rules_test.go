package typed

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestACommentIsNoPartOfARule(t *testing.T) {
	t.Parallel()
	n := rig.Start(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, echo).Addr, "access:", "  rules: |", "    /secure/*.dat   // members only")})
	expectStatus(t, n.Get("/secure/a.dat"), http.StatusUnauthorized)
}

func TestRulesThatYAMLFoldsAreRefused(t *testing.T) {
	t.Parallel()
	for _, rules := range [][]string{
		{"rules:", "/a/*", "/b/*"}, {"rules:", "/a/*, deny", "$IP[192.0.2.1], deny"}, {"rules:", "/a/* // staff", "/b/*"},
		{"rules: >", "# staff", "/b/*"}, {"rules:", "- /a/*", "  /b/*"},
	} {
		check(t, rig.Site("192.0.2.1", "access:", "  "+rules[0], "    "+rules[1], "    "+rules[2]), 1, "defaults.access.rules[0]", `"rules: |"`)
	}
	check(t, rig.Site("192.0.2.1", "access:", "  rules: /a/* &", "    !IP[192.0.2.1], deny // one rule"), 0)
}

func TestCheckWarnsOfLikelyMistakes(t *testing.T) {
	t.Parallel()
	check(t, rig.Site("192.0.2.1", "access:", "  rules: |", "    /a/*, allow", "    /a/b/*, deny", "ttl: {cookies: strip, custom: ['/*, 1m']}",
		"origin: {busy_session_count: 0}")+"admin: {listen: ':10040'}\n", 0,
		"c.yaml:7: defaults.access.rules[1]: this rule never applies", "c.yaml:6 shadows it", "c.yaml:8: defaults.ttl.custom[0]: /* without a preset",
		"defaults.ttl.cookies: with strip and no bypass", "admin.listen: the admin port is open", "busy_session_count: with 0")
	check(t, "vhosts: [{name: a.test, origin: {addresses: [192.0.2.1]}, routes: [{match: /a/*}, {match: /a/b/*}]}]", 0, "routes[1]: this route never applies")
	sound := rig.Site("192.0.2.1", "preset: wordpress", "ttl: {cookies: strip, custom: ['/*, 5m']}") + "admin: {listen: ':10040', token: 0123456789abcdef}\n"
	if warnings := check(t, sound, 0); warnings != "" {
		t.Error(warnings)
	}
}

func TestAParameterThatARuleCopiesCannotSteerOthersResponses(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "lang=", r.Header.Get("X-Lang")) })
	const dropsQuery = "key: {apply_query_string: off}"
	copying := func(target string) string {
		return rig.Site(origin.Addr, dropsQuery, "headers: {rules: ['*, $"+target+"[X-Lang: $QUERYSTRING.lang], set']}")
	}
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: copying("ORGREQ"), Inside: true})
	child := c.Children[0]
	for i, configs := range [][2]string{{copying("ORGREQ"), copying("ORGREQ")}, {copying("ORGREQ"), rig.Site(origin.Addr, dropsQuery)}, {copying("REQ"), copying("REQ")}} {
		c.Parents[0].Reload(configs[0])
		child.Reload(configs[1])
		path := fmt.Sprint("/", i)
		child.Expect(path+"?lang=fr", "TCP_MISS", "lang=fr")
		child.Expect(path, "TCP_MISS", "lang=")
		child.Expect(path+"?lang=fr", "TCP_HIT", "lang=fr")
	}
}

func TestTTLsByStatusAndTheTimeLeft(t *testing.T) {
	t.Parallel()
	clock := rig.NewClock()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		switch {
		case r.Header.Get("If-None-Match") != "":
			w.WriteHeader(http.StatusNotModified)
		case r.URL.Path == "/missing":
			w.WriteHeader(http.StatusNotFound)
		case r.URL.Path == "/forbidden":
			w.WriteHeader(http.StatusForbidden)
		case r.URL.Path == "/mine":
			w.Header().Set("Cache-Control", "private")
		}
	})
	origin.Clock = clock
	n := rig.Start(t, rig.Options{Clock: clock, Config: rig.Site(origin.Addr,
		"ttl: {custom: ['$ORGSTATUS[304], 500', '/*, 100', '$URL[/*] & $ORGSTATUS[4xx], 7']}", "headers: {rules: ['*, $RES[Cache-Control: max-age=#TTL_LEFT], set']}")})
	for path, want := range map[string]string{"/a": "max-age=100", "/missing": "max-age=7", "/forbidden": "", "/mine": "private"} {
		expectField(t, n.Get(path).Header, "Cache-Control", want)
	}
	clock.Advance(40 * time.Second)
	expectField(t, n.Get("/a").Header, "Cache-Control", "max-age=60")
	clock.Advance(61 * time.Second)
	expectField(t, n.Get("/a").Header, "Cache-Control", "max-age=500")
}
