package edge

import (
	"net/http"
	"testing"

	"tiercache/node/e2e/rig"
)

const staff = "X-Key: staff"

func rewrites(more string, pairs ...string) string {
	text := "origin: {" + more + "url_rewrite: ["
	for i := 0; i < len(pairs); i += 2 {
		text += "{pattern: '" + pairs[i] + "', replace: '" + pairs[i+1] + "'}, "
	}
	return text + "]}"
}

// ask sends the target byte for byte.
func ask(t *testing.T, n *rig.Node, target string, fields ...string) rig.Reply {
	t.Helper()
	wire := rig.Dial(t, n.Addr, nil)
	defer wire.Close()
	return wire.Send(head("GET "+target, fields...)).Reply()
}

func expectStatus(t *testing.T, n *rig.Node, status int, targets ...string) {
	t.Helper()
	for _, target := range targets {
		if r := ask(t, n, target); r.Status != status {
			t.Errorf("%s: got %d %.40q, want %d", target, r.Status, r.Body, status)
		}
	}
}

// expectStaffOnly asks before and after a client that may has filled the entry.
func expectStaffOnly(t *testing.T, n *rig.Node, target, fetched string) {
	t.Helper()
	expectStatus(t, n, http.StatusUnauthorized, target)
	must(t, expectReply(ask(t, n, target, staff), fetched))
	expectStatus(t, n, http.StatusUnauthorized, target)
}

func TestAPathThatBeginsLikeAHostIsRefused(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr, ruleList("access", "/admin/*, deny"))
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
		expectStatus(t, n, http.StatusUnauthorized, "//x/admin/a", `/\x/admin/a`, `///x\admin/a`, "//u@x:1/b/../admin/a", "http://shop.test//x/admin/a")
		expectStatus(t, n, http.StatusOK, "//x/open", "/x//admin/a")
	})
}

func TestAccessRulesHoldAgainstTheURLThatIsFetched(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr,
		"key: {ignore_params: ['utm_*'], sort_query: on}",
		rewrites("", "/img/v2/(.*)", "/static/#1", "/files/(.*)", "/#1", `/typed/(\w+)/(\w+)`, "/static/#2.#1"),
		ruleList("access", "$HEADER["+staff+"], allow", "/private/*", "/static/drafts/*", "*.sql", "/export?all=1&raw=1"),
		ruleList("headers", "/*, $REQ[X-Key], unset"))
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
		expectStatus(t, n, http.StatusUnauthorized, "/img/v2/%2e%2e/private/a", "/img/v2/..%2Fprivate/a", "/files//x/private/a", "/%66iles/private/b")
		for target, fetched := range map[string]string{
			"/files/private/a": "/private/a", "/img/v2/drafts/a": "/static/drafts/a", "/typed/sql/db": "/static/db.sql",
			"/export?raw=1&utm_id=7&all=1": "/export?all=1&raw=1",
		} {
			expectStaffOnly(t, n, target, fetched)
			n.Expect(target, "TCP_HIT", fetched, staff)
		}
		n.Expect("/img/v2/a", "TCP_MISS", "/static/a")
	})
}

func TestARewriteMayAimAtADeniedURL(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	const public = "rules: ['/pub/v1/drafts/*, deny', '/pub/*, allow', '/page/*, allow', '/film?token=abc, allow'"
	for _, access := range []string{public + "], default: deny", public + ", '/store/*', '*.php', '*.pdf', '/*']"} {
		config := rig.Site(origin.Addr, "key: {ignore_params: [token]}",
			rewrites("", "/pub/v1/(.*)", "/store/open/#1", `/page/(\w+)(\?.*)?`, "/pages/#1.php#2"),
			"access: {"+access+"}")
		throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
			for target, fetched := range map[string]string{
				"/pub/v1/a%20b.pdf": "/store/open/a%20b.pdf", "/page/home": "/pages/home.php", "/page/home?a=1": "/pages/home.php?a=1", "/film?token=abc": "/film",
			} {
				n.Expect(target, "TCP_MISS", fetched)
				n.Expect(target, "TCP_HIT", fetched)
			}
			expectStatus(t, n, http.StatusUnauthorized, "/store/open/a", "/film", "/pub/v1/../shut/a", "/pub/v1/../open/drafts/a")
		})
	}
}

func TestAnEntryIsNotSharedWithAURLThatRulesTellApart(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr, "key: {case_sensitive: off, apply_query_string: off}",
		rewrites("whole_client_request: on, ", "/Files/(.*)", "/#1", "/docs/(.*)", "/#1"),
		ruleList("access", "$HEADER["+staff+"], allow", "/private/*", "/report?full=1"))
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
		for _, c := range [][3]string{{"/report?full=1", "/report?full=1", "/report"}, {"/Files/private/a", "/private/a", "/files/private/a"}} {
			expectStaffOnly(t, n, c[0], c[1])
			n.Expect(c[0], "TCP_HIT", c[1], staff)
			n.Expect(c[2], "TCP_MISS", c[2])
		}
		expectStaffOnly(t, n, "/docs/private/a", "/private/a")
		expectStatus(t, n, http.StatusUnauthorized, "/DOCS/private/a")
	})
}

func TestBypassRulesHoldAgainstTheURLThatIsFetched(t *testing.T) {
	t.Parallel()
	config := rig.Site(rig.StartOrigin(t, shop).Addr, "key: {ignore_params: [utm]}",
		rewrites("", "/shop/(.*)", "/#1", "/kept/(.*)", "/cart/#1"), ruleList("bypass", "/cart/*", "/page?preview=1"))
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
		for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
			n.Expect("/shop/cart/1", "TCP_CLIENT_REFRESH_MISS", "/cart/1")
			n.Expect("/page?utm=1&preview=1", "TCP_CLIENT_REFRESH_MISS", "/page?preview=1")
			n.Expect("/kept/logo", result, "/cart/logo")
		}
		expectStatus(t, n, http.StatusBadRequest, "/kept/../a")
	})
}

func TestRulesHoldAgainstARewriteThatOnlyTheParentHas(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	access, bypass := ruleList("access", "$HEADER["+staff+"], allow", "/private/*", "/report?full=1"), ruleList("bypass", "/cart/* & $HEADER[X-Cart]")
	const key = "key: {apply_query_string: off}"
	rewrite := rewrites("whole_client_request: on, ", "/img/v2/(.*)", "/static/#1", "/files/(.*)", "/#1")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, access, bypass, key)})
	parent, child := c.Parents[0], c.Children[0]

	parent.Reload(rig.Site(origin.Addr, access, bypass, key, rewrite))
	expectStatus(t, child, http.StatusUnauthorized, "/img/v2/%2e%2e/private/a")
	expectStaffOnly(t, child, "/files/private/a", "/private/a")
	expectStaffOnly(t, child, "/report?full=1", "/report?full=1")
	child.Expect("/report", "TCP_MISS", "/report")
	for _, fields := range [][]string{nil, nil, {"X-Cart: 1"}, {"X-Cart: 1"}} {
		must(t, expectReply(child.Get("/files/cart/1", fields...), "/cart/1"))
	}
	if got := origin.Count("/cart/1"); got != 3 {
		t.Errorf("the origin had %d requests, want one to store and two bypassed", got)
	}
	child.Expect("/img/v2/a", "TCP_MISS", "/static/a")
	child.Expect("/img/v2/a", "TCP_HIT", "/static/a")

	// Where no node has both the rules and the rewrite, a path still stays in the replacement's directory.
	parent.Reload(rig.Site(origin.Addr, key, rewrite))
	expectStatus(t, child, http.StatusBadRequest, "/img/v2/%2e%2e/private/b")
}
