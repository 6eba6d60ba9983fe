package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"tiercache/node/e2e/rig"
)

func TestDashboardShowsWhoPassesAParentOver(t *testing.T) {
	t.Parallel()
	b := openBrowser(t)
	origin := rig.StartOrigin(t, clusterSite)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: rig.Site(origin.Addr)})
	c.Parents[0].Reload(rig.Site(rig.FreeAddresses(t, rig.NewIP(), 1)[0]))
	rig.StartLoad(t, 1, func(serial int64) error {
		return c.Children[serial%2].Try(http.MethodGet, fmt.Sprint("/", serial), "").Err
	})
	b.do(chromedp.Navigate("http://" + c.Parents[1].AdminAddr + "/"))
	b.await("#parents .card", "parent-1", "passed over by child-1, child-2: origin-unreachable for "+rig.Host)
	b.await("#parents .card", "parent-2", "alive")
}
