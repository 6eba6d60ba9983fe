package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tiercache/node"
	"tiercache/node/config"
	"tiercache/node/e2e/rig"
)

const (
	markupName = "<img src=x onerror=alert(1)>"
	markupPath = "/a?<i>b</i>=&amp;"
)

// joinUnderMarkupName starts a child whose name a configuration file would refuse, but which gossip carries.
func joinUnderMarkupName(t *testing.T, settings, join string) {
	ports := rig.FreeAddresses(t, rig.NewIP(), 4)
	c, err := config.Parse(fmt.Appendf(nil, "%srole: child\nlisten: [%q]\ndata_dir: %q\ncluster: {listen: %q, peer_listen: %q, join: [%q], secret: %q}\n",
		settings, ports[0], t.TempDir(), ports[1], ports[2], join, rig.Secret), config.Source{})
	if err != nil {
		t.Fatal(err)
	}
	c.Name, c.Admin.Listen = markupName, ports[3]
	n, err := node.Start(c, node.Env{Version: "1.0.0", Log: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		n.Drain(ctx)
	})
}

// The whole visit is by keyboard.
func TestDashboardInChromium(t *testing.T) {
	t.Parallel()
	b := openBrowser(t)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "page") })
	settings := rig.Site(origin.Addr) + "admin: {token: open-sesame}\n"
	c := rig.StartCluster(t, 2, 1, rig.Options{Config: settings, Token: "open-sesame"})
	child := c.Children[0]
	joinUnderMarkupName(t, settings, child.Gossip)

	b.do(chromedp.Navigate("http://" + child.AdminAddr + "/"))
	b.await("#sign-in", "token")
	b.press("wrong" + kb.Enter)
	b.await("#sign-in", "refused")
	b.press("open-sesame" + kb.Enter)
	b.await("#children .card", markupName, "alive")
	b.await("#parents .card", "parent-1", "alive", "% of keys")
	b.await("#origin-cards .card", origin.Addr, "active")
	b.await("#origins tr", rig.Host, "2 of 2")
	b.await("#disks tr", "parent-2", c.Parents[1].DataDir(), "of 1 GiB", "Normal")
	b.await("#health", "All is well")

	child.Expect(markupPath, "TCP_MISS", "page")
	for range 3 {
		child.Expect(markupPath, "TCP_HIT", "page")
	}
	b.await("#ratios .legend", "Children, requests 75% bytes 75%", "Parents, requests 0%")
	b.await("#offload .legend", "Requests 75% Bytes 75%")
	rig.Eventually(t, "the graph of requests has a line", func() bool {
		return b.value(`document.querySelector('#requests path').getTotalLength() > 0`) == "true"
	})

	owner, other := c.Parents[0], c.Parents[1]
	if len(owner.Stored(markupPath)) == 0 {
		owner, other = other, owner
	}
	other.Kill() // gossip takes a few seconds to notice, which the next steps use
	b.submit("#inspect-url", rig.Host+markupPath)
	b.await("#inspection .facts", "Key "+child.Stored(markupPath)[0].URI, "Owner "+owner.Name)
	b.await("#inspection tr", "child-1", "fresh", " min", "200, 4 B")
	b.await("#inspection tr", owner.Name, "fresh")
	b.await("#inspection tr", markupName, "not cached")
	b.await("#inspection tr", other.Name, "unreachable")

	b.tabTo("#inspection button")
	b.press(kb.Enter + kb.Enter) // copies the URL to the purge form, and sends it
	b.await("#purge-outcome", "3 of 4 nodes acknowledged", "2 objects")
	b.await("#purge-outcome tr", "child-1", "acknowledged 1 4 B")
	b.await("#purge-outcome tr", markupName, "acknowledged 0")
	b.await("#purge-outcome tr", other.Name, "unconfirmed")
	b.await("#inspection tr", "child-1", "purged")
	child.Expect(markupPath, "TCP_REF_MISS", "page")

	b.await("#parents .card.down", other.Name, "failed", "0% of keys")
	b.await("#parents .card", owner.Name, "100% of keys")
	b.await("#health", "1 problem")

	checkPatternNeedsConsent(b, child)
	b.submit("#inspect-url", "<b>.test/")
	b.await("#inspection", `no vhost takes the host "<b>.test"`)
	if elements := b.value(`document.querySelectorAll('main img, main i, dialog i, #inspection b').length`); elements != "0" {
		t.Errorf("markup made %s elements", elements)
	}
	checkPhoneAndDarkLayouts(b)
}

func checkPatternNeedsConsent(b browserTab, child *rig.Node) {
	const pattern = rig.Host + "/a?<i>*"
	b.submit("#purge-target", pattern)
	b.await("#confirm", "Purge everything that matches "+pattern)
	b.press(kb.Enter) // Cancel has the focus
	b.tabTo("#purge-send")
	child.Expect(markupPath, "TCP_HIT", "page")
	b.press(kb.Enter)
	b.await("#confirm", pattern)
	if calls := scrapeMetrics(child)["tiercache_purge_calls_total"]; calls != 1 {
		b.t.Fatalf("%v calls were made before consent", calls)
	}
	b.tabTo("#confirm-yes")
	b.press(kb.Enter)
	rig.Eventually(b.t, "the pattern is purged", func() bool { return child.Stored(markupPath)[0].Purge == "Y" })
	b.await("#purge-outcome", "nodes acknowledged")
}

func checkPhoneAndDarkLayouts(b browserTab) {
	b.do(chromedp.EmulateViewport(360, 740))
	rig.Eventually(b.t, "the page fits a phone", func() bool {
		return b.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth") == "true"
	})
	for scheme, bright := range map[string]string{"light": "true", "dark": "false"} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
			b.t.Fatal(err)
		}
		if b.value(`getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] > 128`) != bright {
			b.t.Errorf("the page is not %s when asked to be", scheme)
		}
	}
}

func TestDashboardAllowsNothingFromElsewhere(t *testing.T) {
	t.Parallel()
	page := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr)}).Admin("/")
	policy := page.Header.Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none';") || !strings.Contains(policy, "frame-ancestors 'none'") ||
		strings.Contains(policy, "unsafe") || strings.ContainsAny(policy, "*:") || strings.Contains(page.Body, "://") {
		t.Fatalf("the policy is %q", policy)
	}
}
