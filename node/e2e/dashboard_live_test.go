package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tiercache/node/e2e/rig"
)

func TestDashboardShowsLiveRequestsAndTopListsAsText(t *testing.T) {
	t.Parallel()
	b := openBrowser(t)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Note", markupName)
		if r.URL.Path == "/cart" {
			w.Header().Set("Cache-Control", "no-store")
		}
		fmt.Fprint(w, "page")
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr) + "admin: {token: sesame}\n", Token: "sesame"})
	child := c.Children[0]
	b.do(chromedp.Navigate("http://" + c.Parents[0].AdminAddr + "/"))
	b.await("#sign-in", "token")
	b.press("sesame" + kb.Enter)
	b.await("#top-requests", "None")

	b.submit("#live-url", "nonsense")
	b.await("#live-failure", "expected a pattern")
	b.value(`document.getElementById("live-url").value = "/*"`)
	b.press(kb.Enter)
	rig.Eventually(t, "the child is followed", func() bool {
		child.Get("/first")
		return b.value(`document.getElementById("live-requests").innerText.includes("child-1")`) == "true"
	})
	child.Get("/cart", "Cookie: me=hunter2")
	child.Get(markupPath, "X-Asked: "+markupName)
	b.await("#live-requests tr", "parent-1", "TCP_MISS", "no-store", "/cart")
	b.await("#live-requests tr", "child-1", "200", "GET shop.test"+markupPath)
	b.value(`document.querySelectorAll("#live-requests details").forEach((row, i) => row.open = i < 4)`)
	b.await("#live-requests tr", "> X-Asked: "+markupName, "< X-Note: "+markupName, "look up: no entry")
	b.await("#live-requests tr", "> Cookie: me=***")
	b.await("#top-misses tr", "shop.test/a?")
	b.await("#top-reasons tr", "no-store", "shop.test/cart")
	b.press(kb.Enter)
	b.await("#live-note", "Stopped")
	b.submit("#inspect-url", "shop.test/cart")
	b.await("#inspection p", "not stored: no-store", "max-age")
	if made := b.value(`document.querySelectorAll("main img, main i").length`); made != "0" {
		t.Errorf("%s elements were made of text", made)
	}
}
