package rollout

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

const blogHost = "Host: blog.test"

func TestAParentNeverServesAnotherSiteForAVhostThatItLacks(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{"default": "default: on", "alias": "aliases: [blog.test]", "wildcard": "aliases: ['*.test']"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shop, blog := startSite(t, "shop"), startSite(t, "blog")
			c := rig.StartCluster(t, 2, 1, rig.Options{Inside: true, Config: config(shop.vhost("name: shop.test, " + settings))})
			child, upload := c.Children[0], strings.Repeat("x", 300_000)
			ask := func(round string) {
				for i := range 6 {
					target := "/" + round + strconv.Itoa(i)
					expectBody(t, child, target, "blog0 "+target, blogHost)
					if r := child.Try(http.MethodPost, target, upload, blogHost); r.Body != "blog0 "+target+" "+upload {
						t.Fatalf("a POST got %d %.80q (%v)", r.Status, r.Body, r.Err)
					}
				}
			}
			both := config(shop.vhost("name: shop.test"), blog.vhost("name: blog.test"))
			reload(t, child, both)
			ask("origin")

			reload(t, child, config(shop.vhost("name: shop.test"), "  - {name: blog.test}\n"))
			if r := child.Get("/nowhere", blogHost); !strings.Contains(r.Header.Get("Cache-Status"), "no-parent") {
				t.Fatalf("with nowhere to go: %d %s", r.Status, r.Body)
			}
			reload(t, c.Parents[1], both)
			ask("next")
			if shop.Total() != 0 {
				t.Errorf("the other site was asked for %s", shop.Last().RequestURI)
			}
		})
	}
}

func TestAReleasedChildGoesPastAParentThatLacksItsVhost(t *testing.T) {
	t.Parallel()
	shop, blog := startSite(t, "shop"), startSite(t, "blog")
	c := rig.StartCluster(t, 1, 0, rig.Options{Config: config(shop.vhost("name: shop.test, default: on"))})
	child := rig.Start(t, rig.Options{
		Name: "old", Role: "child", Program: rig.ReleasedBinary(t), Secret: rig.Secret, Join: []string{c.Parents[0].Gossip},
		Config: config(shop.vhost("name: shop.test"), blog.vhost("name: blog.test")),
	})
	rig.Eventually(t, "the child uses its parent", func() bool {
		return strings.Contains(child.Get("/"+strconv.Itoa(shop.Total())).Header.Get("Cache-Status"), "parent-1")
	})
	expectBody(t, child, "/a", "blog0 /a", blogHost)
}

func TestASwappedNameAndAliasAreTheSameSite(t *testing.T) {
	t.Parallel()
	shop := startSite(t, "shop")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: config(shop.vhost("name: shop.test, aliases: [www.shop.test]"))})
	c.Children[0].Get("/a")
	reload(t, c.Children[0], config("  - {name: www.shop.test, aliases: [shop.test]}\n"))
	expectBody(t, c.Children[0], "/a", "shop0 /a")
	if shop.Total() != 1 {
		t.Error("the parent's entry was not used")
	}
}

// onEitherTier gives a setting to the parent alone, and to the child alone.
func onEitherTier(t *testing.T, settings string, scenario func(t *testing.T, shop *site, c *rig.Cluster, changed *rig.Node)) {
	for tier := range 2 {
		t.Run([]string{"parent", "child"}[tier], func(t *testing.T) {
			t.Parallel()
			shop := startSite(t, "shop")
			c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(shop.Addr)})
			reload(t, c.Nodes()[tier], rig.Site(shop.Addr, settings))
			scenario(t, shop, c, c.Nodes()[tier])
		})
	}
}

func TestEitherNodesBypassHolds(t *testing.T) {
	t.Parallel()
	onEitherTier(t, "bypass: {rules: ['/account*', '$HEADER[X-Device]']}", func(t *testing.T, shop *site, c *rig.Cluster, _ *rig.Node) {
		for range 2 {
			c.Children[0].Get("/account")
			expectBody(t, c.Children[0], "/a", "shop0 /a hers", "X-Device: hers")
		}
		expectBody(t, c.Children[0], "/a", "shop0 /a")
		if shop.Count("/account") != 2 {
			t.Error("a bypassed page was shared")
		}
	})
}

func TestARuleThatBothNodesHaveIsNotHeldAgainstTheChildsOwnRequest(t *testing.T) {
	t.Parallel()
	shop := startSite(t, "shop")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(shop.Addr, "bypass: {rules: ['$HEADER[Via]']}")})
	c.Children[0].Get("/a")
	c.Children[0].Expect("/a", hit, "shop0 /a")
}

func TestTheNodeThatTalksToTheOriginDecidesTheVariant(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{
		"a condition": "$HEADER[User-Agent: *Mobile*], $ORGREQ[X-Device: Mobile], set",
		"a cookie":    "$COOKIE[view: Mobile], $ORGREQ[X-Device: Mobile], set",
		"a copy":      "*, $ORGREQ[X-Device: $REQ.X-Model], set",
		"a Host":      "$HEADER[Host: shop.test:1], $ORGREQ[X-Device: Mobile], set",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mobile := []string{"User-Agent: Mobile", "Cookie: view=Mobile", "X-Model: Mobile", "Host: shop.test:1"}
			onEitherTier(t, "headers: {rules: ['"+rule+"']}", func(t *testing.T, shop *site, c *rig.Cluster, changed *rig.Node) {
				child, forMobile := c.Children[0], "shop0 /varied Mobile"
				if changed == child {
					forMobile = "shop0 /varied" // the origin never hears of the child's rule
				}
				for _, result := range []string{miss, hit} {
					child.Expect("/varied", result, forMobile, mobile...)
					expectBody(t, child, "/varied", "shop0 /varied")
				}
				if changed == child {
					expectBody(t, child, "/varied", "shop0 /varied own", append(mobile, "X-Device: own")...)
				}
			})
		})
	}
}

func TestAChildGetsTheObjectOfItsOwnKey(t *testing.T) {
	t.Parallel()
	const asked = "/Page?b=1&a=2"
	for settings, key := range map[string]string{
		"key: {case_sensitive: off}": "/page?b=1&a=2", "key: {apply_query_string: off}": "/Page",
		"key: {ignore_params: [b]}": "/Page?a=2", "key: {sort_query: on}": "/Page?a=2&b=1",
	} {
		t.Run(settings, func(t *testing.T) {
			t.Parallel()
			onEitherTier(t, settings, func(t *testing.T, shop *site, c *rig.Cluster, changed *rig.Node) {
				want := map[*rig.Node]string{c.Parents[0]: asked, c.Children[0]: asked}
				want[changed] = key
				for range 2 {
					for _, n := range c.Nodes() {
						expectBody(t, n, asked, "shop0 "+want[n])
						expectBody(t, n, key, "shop0 "+key)
					}
				}
				c.Children[0].Expect(asked, hit, "shop0 "+want[c.Children[0]])
				c.Parents[0].Get("/untouched")
				c.Children[0].Get("/untouched")
				if shop.Count("/untouched") != 1 {
					t.Error("the parent's entry was not used for a key that both agree on")
				}
			})
		})
	}
}
