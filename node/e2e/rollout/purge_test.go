package rollout

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestEachNodeResolvesAPurgeByItsOwnNames(t *testing.T) {
	t.Parallel()
	shop, other := startSite(t, "shop"), startSite(t, "other")
	c := rig.StartCluster(t, 1, 2, rig.Options{Inside: true, Config: config(shop.vhost("name: shop.test, aliases: [www.shop.test, img.test]"))})
	changed := c.Children[0]
	for name, vhosts := range map[string]string{
		"swapped":     config(shop.vhost("name: www.shop.test, aliases: [shop.test, img.test]")),
		"renamed":     config(shop.vhost("name: new.test, aliases: [shop.test, img.test]")),
		"split":       config(shop.vhost("name: shop.test"), shop.vhost("name: img.test")),
		"by default":  config(shop.vhost("name: rest.test, default: on")),
		"other modes": config(shop.vhost("name: img.test, purge: {mode: hard}"), other.vhost("name: other.test")),
	} {
		reload(t, changed, vhosts)
		for _, through := range []*rig.Node{changed, c.Parents[0]} {
			for _, call := range []string{"hardpurge?url=img.test/a", "purge?url=IMG.test:80/*", "purge?vhost=img.test&tag=all", "purge?tag=all"} {
				for _, n := range c.Nodes() {
					n.Get("/a", "Host: img.test")
				}
				version := shop.version.Add(1)
				if through.Invalidate(call).Partial {
					t.Fatalf("%s: %s is partial", name, call)
				}
				for _, n := range c.Nodes() {
					expectBody(t, n, "/a", fmt.Sprint("shop", version, " /a"), "Host: img.test", "X-Case: "+name+" "+call)
				}
			}
		}
	}
}

// keyChanges give the URL /Recall.pdf?b=1&a=2 another key than the defaults do.
var keyChanges = []string{
	"name: shop.test, key: {case_sensitive: off}", "name: shop.test, key: {apply_query_string: off}", "name: shop.test, key: {ignore_params: [a]}",
	"name: shop.test, key: {sort_query: on}", "name: shop.test, key: {only_params: [b]}", "name: shop.test, key: {query_string_exceptions: ['*.pdf']}",
	"name: www.shop.test, aliases: [shop.test]", "name: any.test, default: on",
}

func TestNoChangeOfKeysRevivesWhatWasPurged(t *testing.T) {
	t.Parallel()
	const target = "/Recall.pdf?b=1&a=2"
	for _, how := range []string{"reload", "restart"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			shop := startSite(t, "shop")
			n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(shop.Addr)})
			change := func(settings string) {
				if how == "reload" {
					reload(t, n, config(shop.vhost(settings)))
					return
				}
				n.Stop()
				n.WriteConfig(config(shop.vhost(settings)))
				n.Start()
			}
			for i, changed := range keyChanges {
				for _, order := range [][2]string{{"name: shop.test", changed}, {changed, "name: shop.test"}} {
					change(order[0])
					n.Get(target)
					n.Get("/untouched")
					change(order[1])
					version := shop.version.Add(1)
					n.Invalidate("hardpurge?url=" + url.QueryEscape("shop.test"+[]string{target, "/Recall.pdf?b=1*"}[i%2]))
					change(order[0])
					if body := n.Get(target).Body; !strings.HasPrefix(body, fmt.Sprint("shop", version, " ")) {
						t.Fatalf("%q and back: got %q after version %d", order, body, version)
					}
					if r := n.Get("/untouched"); r.Result() != hit {
						t.Fatalf("%q and back: an entry that it does not touch is %s", order, r.Result())
					}
				}
			}
		})
	}
}

func TestARollBackKeepsAPurgeThatWasSpelledForTheSettingsOfItsTime(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ stored, settings, purged string }{
		{"/Recall.pdf", "name: shop.test, key: {case_sensitive: off}", "url=shop.test/recall.pdf"},
		{"/Docs/A.pdf", "name: shop.test, key: {case_sensitive: off}", "url=shop.test/docs/*"},
		{"/a.css?v=1", "name: shop.test, key: {apply_query_string: off}", "url=shop.test/a.css"},
		{"/p?utm=1", "name: shop.test, key: {ignore_params: [utm]}", "url=shop.test/p"},
		{"/s?b=1&a=1", "name: shop.test, key: {sort_query: on}", "url=" + url.QueryEscape("shop.test/s?a=1&b=1")},
		{"/dir/a", "name: new.test, aliases: [shop.test]", "url=new.test/dir/*"},
		{"/A", "name: new.test, aliases: [shop.test], key: {case_sensitive: off}", "url=new.test/a"},
	} {
		shop := startSite(t, "shop")
		n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(shop.Addr)})
		n.Get(c.stored)
		n.Get("/untouched")
		reload(t, n, config(shop.vhost(c.settings)))
		shop.version.Add(1)
		n.Invalidate("hardpurge?" + c.purged)
		reload(t, n, rig.Site(shop.Addr))
		expectBody(t, n, c.stored, "shop1 "+c.stored)
		n.Expect("/untouched", hit, "shop0 /untouched")
		n.Stop()
	}
}

func TestAChildIsNotLeftWithTheResponseToAnotherURL(t *testing.T) {
	t.Parallel()
	shop := startSite(t, "shop")
	plain := rig.Site(shop.Addr)
	coarse := rig.Site(shop.Addr, "origin: {whole_client_request: on}", "key: {apply_query_string: off}")
	c := rig.StartCluster(t, 1, 2, rig.Options{Inside: true, Config: coarse})
	parent, changed, unchanged := c.Parents[0], c.Children[0], c.Children[1]
	reload(t, unchanged, plain)
	expectBody(t, parent, "/p?user=alice", "shop0 /p?user=alice")
	expectBody(t, unchanged, "/p", "shop0 /p")
	expectBody(t, changed, "/p", "shop0 /p?user=alice") // as these settings ask
	reload(t, parent, plain)
	reload(t, changed, plain)
	expectBody(t, changed, "/p", "shop0 /p")
}

func TestAPurgeThatTheJournalHasForgottenIsNotUndoneEither(t *testing.T) {
	t.Parallel()
	shop := startSite(t, "shop")
	const retention = "cluster: {purge_retention: 1s}\n"
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(shop.Addr) + retention})
	n.Get("/Recall.pdf")
	reload(t, n, rig.Site(shop.Addr, "key: {case_sensitive: off}")+retention)
	shop.version.Add(1)
	n.Invalidate("hardpurge?url=shop.test/Recall.pdf")
	rig.Eventually(t, "the journal is pruned", func() bool {
		files, _ := filepath.Glob(filepath.Join(n.DataDir(), "journal", "*.log"))
		return len(files) == 0
	})
	reload(t, n, rig.Site(shop.Addr)+retention)
	expectBody(t, n, "/Recall.pdf", "shop1 /Recall.pdf")
}

func TestAnEntryIsNotServedUnderAnotherMeaning(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"this release", "the last release"} {
		t.Run(first, func(t *testing.T) {
			t.Parallel()
			shop := startSite(t, "shop")
			const whole = "origin: {whole_client_request: on}"
			o := rig.Options{Config: rig.Site(shop.Addr, whole, "key: {apply_query_string: off}")}
			if first == "the last release" {
				o.Program = rig.ReleasedBinary(t)
			}
			n := rig.Start(t, o)
			n.Get("/list?page=2")
			n.Get("/plain")
			n.Stop()
			n.Program = ""
			n.Start()
			n.Expect("/list", hit, "shop0 /list?page=2")
			reload(t, n, rig.Site(shop.Addr, whole))
			expectBody(t, n, "/list", "shop0 /list")
			if first == "this release" {
				n.Expect("/plain", hit, "shop0 /plain")
			}
		})
	}
}
